"""The optimizers of imitation and of pathwise learning, behind one interface."""

from typing import Any

import torch

from v2g_training.agent.network import CarNetwork


class NetworkOptimizer:
    """AdamW, or Muon for the hidden matrices and AdamW for the rest. Muon gets further in as many steps."""

    def __init__(self, network: CarNetwork, name: str) -> None:
        if name == "muon" and not hasattr(torch.optim, "Muon"):
            raise ValueError('this recipe needs PyTorch 2.9 or later; upgrade it, or set optimizer = "adamw"')
        self._parameters = list(network.parameters())
        hidden = [*network.embed.parameters(), *network.blocks.parameters()]
        matrices = {weights: None for weights in hidden if weights.ndim == 2 and name == "muon"}
        others = [weights for weights in self._parameters if weights not in matrices]
        self._optimizers: list[torch.optim.Optimizer] = [torch.optim.AdamW(others, betas=(0.9, 0.98), fused=True)]
        if matrices:
            self._optimizers.append(torch.optim.Muon(matrices, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"))

    def step(self, loss: torch.Tensor, learning_rate: float) -> None:
        """Make one update against the gradient of `loss`, clipped to a norm of 1."""
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = learning_rate
            optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(self._parameters, 1.0)
        for optimizer in self._optimizers:
            optimizer.step()

    def state(self) -> dict[str, Any]:
        """AdamW's state, with any of Muon's under the key ``muon``."""
        adamw, *muon = (optimizer.state_dict() for optimizer in self._optimizers)
        return adamw | ({"muon": muon[0]} if muon else {})

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        for optimizer, own in zip(self._optimizers, (state, state.get("muon", {})), strict=False):
            optimizer.load_state_dict({key: own[key] for key in ("state", "param_groups")})

import numpy as np
import pytest

from v2g_env.days.random_numbers import OneGenerator, RandomNumbers, pcg64

EDGES = np.array([0, 1, 2**32 - 1, 2**32, 2**63, 2**64 - 1], np.uint64)
KEYS = np.concatenate([EDGES, np.random.default_rng(0).integers(2**64, size=300, dtype=np.uint64)])


def numpys():
    return [pcg64(key) for key in KEYS.tolist()]


@pytest.mark.parametrize("bound", [1, 2, 18, 10**6, 2**31 + 1, 2**32 - 1])  # 2**31 + 1 rejects half of its draws.
def test_integers_are_numpys(bound):
    assert RandomNumbers(KEYS).integers(bound, 5).tolist() == [rng.integers(bound, size=5).tolist() for rng in numpys()]


def test_normals_are_numpys_in_the_tails_too():
    expected = np.array([rng.standard_normal(1000) for rng in numpys()])
    assert expected.min() < -4 and expected.max() > 4
    np.testing.assert_array_equal(RandomNumbers(KEYS).normals(1000), expected)


def test_mixed_draws_stay_in_step_with_numpy():
    """A 32-bit draw leaves half a number for the next, across any 64-bit draws between them."""
    bounds = np.random.default_rng(1).integers(1, 4, (len(KEYS), 5))
    ours = RandomNumbers(KEYS)
    first = ours.integers(7, 1)
    normals = ours.normals(2)
    integers, uniforms = ours.integers_and_uniforms(bounds)
    long_integers = ours.long_integers()
    last = ours.integers(1000, 3)
    for i, rng in enumerate(numpys()):
        assert first[i, 0] == rng.integers(7)
        assert normals[i].tolist() == rng.standard_normal(2).tolist()
        assert list(zip(integers[i], uniforms[i], strict=True)) == [(rng.integers(b), rng.random()) for b in bounds[i]]
        assert long_integers[i] == rng.integers(2**63)
        assert last[i].tolist() == rng.integers(1000, size=3).tolist()


@pytest.mark.parametrize("count", [1, 2, 5, 54, 64, 65])
def test_permutations_are_numpys(count):
    assert RandomNumbers(KEYS).permutations(count).tolist() == [rng.permutation(count).tolist() for rng in numpys()]


def test_a_day_draws_only_what_it_uses():
    def draws(random, used):
        parts = [random.integers(9, 4, used), random.normals(2, 4, used=used), random.between((2, 5), 4, used)]
        return np.concatenate([part.reshape(len(random), -1, 4) for part in [*parts, random.uniforms(4)]], axis=1)

    used = np.arange(len(KEYS)) % 5
    together = draws(RandomNumbers(KEYS), used)
    for i, (rng, again) in enumerate(zip(numpys(), numpys(), strict=True)):
        expected = np.vstack([rng.integers(9, size=used[i]), rng.normal(size=(2, used[i])), rng.uniform(2, 5, used[i])])
        np.testing.assert_allclose(together[i, :-1, : used[i]], expected, rtol=1e-15)
        assert together[i, -1].tolist() == rng.random(4).tolist()
        assert together[i].tolist() == draws(OneGenerator(again), used[i : i + 1])[0].tolist()

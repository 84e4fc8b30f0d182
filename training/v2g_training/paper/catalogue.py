"""The experiments by name, in the paper's order. Their code loads late, so that the command's help can list them."""

EXPERIMENTS = {
    "inputs": "inputs:inputs",
    "schedules": "inputs:schedules",
    "wear": "savings:wear",
    "flexibility": "savings:flexibility",
    "information": "savings:information",
    "admm": "savings:admm",
    "misreport": "misreports:misreport",
    "payments": "misreports:payments",
    "negative-payment": "inputs:negative_payment",
    "driver-savings": "savings:driver_savings",
}

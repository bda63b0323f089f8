"""What a fleet and its repair devices cost and earn."""

import sojourn
from sojourn_models.cost_income.ledger import CostLedger
from sojourn_models.cost_income.model import CostIncome


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [CostIncome(), CostLedger()]

"""From a scenario to a plan: the protocols' definitions, the cost of correction, and the plan's file."""

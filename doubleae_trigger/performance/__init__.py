"""How a core performs: the paper's study, stress tests, rates, turn-ons and baselines. Private."""

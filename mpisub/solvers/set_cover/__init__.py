"""The cheapest picks whose value reaches a target."""

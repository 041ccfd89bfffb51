"""The effort life cycle with a choice of where survival is capped at 1. For the theory only."""

import math

import evosim

CAPS = ("before_trade_off", "after_trade_off", "none")
BEFORE, AFTER, NONE = range(len(CAPS))


class MovableCap(evosim.LifeCycle):
    stages = ("first", "second")
    traits = (evosim.Trait("effort"),)
    parameters = (
        evosim.Parameter("fecundity_1"),
        evosim.Parameter("fecundity_2"),
        evosim.Parameter("survival_1"),
        evosim.Parameter("survival_2"),
        evosim.Parameter("trade_off"),
        evosim.Parameter("crowding"),
    )
    options = (
        evosim.Option("cap", choices=CAPS),
        evosim.Option("density", choices=["ricker"]),
        evosim.Option("density_acts_on", choices=["fecundity"]),
    )

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        if to == 0:
            young = year.fecundity_1 if stage == 0 else year.fecundity_2
            return young * traits.effort * math.exp(-year.crowding * crowding)
        # Survivors count as young of the second stage, since a probability cannot exceed 1.
        survival = year.survival_1 if stage == 0 else year.survival_2
        if year.cap == BEFORE:
            survival = min(survival, 1.0)
        survival *= 1 - traits.effort**year.trade_off
        return min(survival, 1.0) if year.cap == AFTER else survival

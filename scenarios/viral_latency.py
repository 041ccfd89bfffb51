"""Herpes viruses hedge their bets: the model of Stumpf, Laidlaw and Jansen (2002).

    N(t + 1) = r(t) · [c1 N(t) + c2 m^τ N(t − τ)]

A case causes c1 infections at once, and c2 more after the latency τ if its host still lives.
The supply of susceptible hosts r varies between years. Stage k holds the cases that are k years
old, and a latency between two whole years mixes them.
"""

import evosim

LONGEST_LATENCY = 10


class ViralLatency(evosim.LifeCycle):
    description = "a herpes virus that infects new hosts at once, and again after a latency"
    references = (
        "Stumpf, M. P. H., Z. Laidlaw, and V. A. A. Jansen. 2002. Herpes viruses hedge their bets. "
        "PNAS 99: 15234–15237.",
    )
    stages = tuple(f"age {age}" for age in range(LONGEST_LATENCY + 1))
    traits = (
        evosim.Trait(
            "latency", bounds=(0, LONGEST_LATENCY), description="the years until it returns"
        ),
    )
    parameters = (
        evosim.Parameter("susceptibles", description="the supply of new hosts", better="high"),
        evosim.Parameter("early_infections", description="the infections caused at once"),
        evosim.Parameter("late_infections", description="the infections caused on its return"),
        evosim.Parameter("host_survival", bounds=(0, 1), description="a host's yearly survival"),
    )
    needs_ceiling = True

    @staticmethod
    def fecundity(traits, stage, to, year, crowding):
        if to != 0:
            return 0.0
        early = year.early_infections if stage == 0 else 0.0
        reactivating = max(0.0, 1 - abs(traits.latency - stage))
        return year.susceptibles * (early + year.late_infections * reactivating)

    @staticmethod
    def transition(traits, stage, to, year, crowding):
        return year.host_survival if to == stage + 1 and stage < traits.latency else 0.0

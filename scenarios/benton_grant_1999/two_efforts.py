"""Benton and Grant (1999), Figure 3: the second stage's ESS effort, with the first's held fixed."""

from common import figures, script
from common.formatting import counts, listed

import effort_model as model

CVS = (0.0, 0.5, 0.9)
FIRST_EFFORTS = (0.25, 0.375, 0.5, 0.625, 0.75, 0.875)
# Life history 13, by the first effort.
PRINTED_CONSTANT, PRINTED_NOISY = {0.25: 1.0, 0.5: 0.88}, {0.25: 0.94, 0.5: 0.92}


def check_claims(run: script.Run) -> None:
    numbers, firsts = ((13, 5), (0.25, 0.5)) if run.quick else (model.PANELS, FIRST_EFFORTS)
    cvs = CVS[:2] if run.quick else CVS
    table = model.solve(
        model.Case(n, cv=cv, first_effort=e) for n in numbers for cv in cvs for e in firsts
    )
    run.save_table("figure_3", table)
    indexed = table.set_index(["life_history", "cv", "first_effort"])
    ess = indexed.ess.unstack()

    for first, printed in PRINTED_CONSTANT.items():
        found = indexed.efforts[13, 0, first]
        run.claim(
            f"Figure 3B: an ESS when constant, with a first effort of {first}, within 0.01",
            printed,
            listed(found),
            any(abs(effort - printed) <= 0.01 for effort in found),
        )
    noisy = ess.loc[13].loc[list(cvs[1:]), list(PRINTED_NOISY)]
    run.claim(
        "Figure 3B: the same two with noise, within 0.01 at either CV",
        listed(PRINTED_NOISY.values(), "g"),
        "; ".join(f"{listed(row)} at CV {cv}" for cv, row in noisy.iterrows()),
        bool(((noisy - list(PRINTED_NOISY.values())).abs() <= 0.01).all(axis=1).any()),
    )
    several = table[table.efforts.map(len) > 1]
    run.claim(
        "Figure 3: there is always one global ESS",
        "always",
        f"{counts(table.outcome)}; {(several.cv > 0).sum()} with several under noise",
        several.empty,
    )
    plain = ess.query("cv == 0 and life_history in (14, 5)")
    spans = plain.max(axis=1) - plain.min(axis=1)
    run.claim(
        "Figure 3A, D: when constant, the first effort moves the second's ESS by less than 0.1",
        "little effect",
        ", ".join(f"{span:.3f} in life history {number}" for (number, _), span in spans.items()),
        bool((spans < 0.1).all()),
    )
    change = (ess.xs(0.5, level="cv") - ess.xs(0, level="cv")).query("life_history in (14, 5)")
    means = change.mean()
    run.claim(
        "Figure 3A, D: CV 0.5 raises the ESS, and more at the lowest first effort than the highest",
        "raises it",
        f"mean change: {listed(means, '+.3f')} at {listed(firsts, 'g')}",
        bool((means > 0).all() and means.iloc[0] > means.iloc[-1]),
    )

    evolved = model.evolve(run, table.query("cv == 0.5 and first_effort in (0.25, 0.625)"))
    labels = ("First stage's effort (fixed)", "Second stage's effort")
    figures.save(run, "figure_3", model.curves(table, evolved, "first_effort", labels))


if __name__ == "__main__":
    script.main(check_claims, "benton_grant_two_efforts")

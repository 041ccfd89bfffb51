"""The bet-hedging chapter, Figure 2.3: the mean population grows while the typical one dwindles.

Each year multiplies a population by 0.7 or 1.35, at even odds. The chapter's text gives no length
for its 250 runs, and they have no individuals. Ours last 50 years, and start with 100,000 annuals
whose seeds all hatch.
"""

from common import figures, script

import chapter_models as models
import numpy as np
import pandas as pd

import evosim

FACTORS = (0.7, 1.35)


def check_claims(run: script.Run) -> None:
    size, years, runs = (2000, 10, 10) if run.quick else (100_000, 50, 250)
    scenario = models.seed_bank(
        {"density": "none", "dormant_survival": 0, "yield": models.good_or_bad(*FACTORS, 0.5)},
        {
            "years": years,
            "replicates": runs,
            # A ceiling that was reached would hold down the lucky runs that make the mean.
            "population": {"size": size, "ceiling": 2000 * size},
            f"traits.{models.H}": {"initial": 1},
            "record": {"final_population": False, "final_sample": 1},
        },
    )
    counts = evosim.run(scenario).data.population_size.to_numpy()
    if counts.min() == 0 or counts.max() >= 2000 * size:
        raise evosim.EvosimError("A run died out or met the ceiling, which biases the averages.")
    logs, time = np.log(counts / size), np.arange(years + 1)
    rates = evosim.closed_forms.lewontin_cohen(growth_factors=FACTORS)
    table = pd.DataFrame(
        {
            "year": time,
            "log_of_mean": np.log(counts.mean(axis=0) / size),
            "mean_of_log": logs.mean(axis=0),
            "expected_log_of_mean": rates.mean * time,
            "expected_mean_of_log": rates.typical * time,
        }
    )
    run.save_table("averages", table)
    run.save_table("runs", pd.DataFrame(counts.T).add_prefix("run_").assign(year=time))

    run.claim(
        "Figure 2.3: E[λ] and E[log λ], to the digits printed",
        "1.025, −0.03",
        f"{np.exp(rates.mean):.3f}, {rates.typical:.4f}",
        (round(np.exp(rates.mean), 3), round(rates.typical, 2)) == (1.025, -0.03),
    )
    yearly, low, high = models.interval(logs[:, -1] / years)
    run.claim(
        "Figure 2.3: the mean of log n falls, and its 95% interval holds E[log λ]",
        "−0.03 a year",
        f"{yearly:.4f} ({low:.4f} to {high:.4f})",
        None if run.quick else low < rates.typical < high < 0,
    )
    last = np.sort(counts[:, -1])
    run.claim(
        "Figure 2.3: the log of the mean n rises, though most runs shrink",
        f"{rates.mean:.4f} a year, in expectation",
        f"{table.log_of_mean.iloc[-1] / years:.4f}; {(last < size).mean():.0%} shrink, and the "
        f"largest 5 hold {last[-5:].sum() / last.sum():.0%} of all individuals",
        None if run.quick else bool(last.mean() > size > np.median(last)),
    )

    figure, (ax,) = figures.panels(1, 1)
    lines = ax.plot(time, logs.T, color="grey", linewidth=0.3, alpha=0.5)
    lines[0].set_label(f"{runs} runs")
    for name, colour in zip(("log_of_mean", "mean_of_log"), figures.COLOURS, strict=False):
        label = name.replace("_of_", " of the ")
        ax.plot(time, table[name], color=colour, linewidth=2.5, label=label)
        ax.plot(time, table[f"expected_{name}"], "--", color=colour, label=f"{label}, expected")
    ax.set(xlabel="Year", ylabel="log [n(t) / n(0)]", xlim=(0, years))
    figures.save(run, "figure_2_3", figure)


if __name__ == "__main__":
    script.main(check_claims, "chapter_growth")

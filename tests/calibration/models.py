"""Random models and runs whose right answers are known without evosim.

Each is drawn on a standard scale, and then given a random unit and origin for each trait. A draw is
rejected only for what the formulas here say of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import interpolate, optimize, sparse, special

TEXTBOOK = Path(__file__).resolve().parents[1] / "own" / "textbook.py"
TRAITS = {
    "SeedSize": ["mass"],
    "Peaks": ["x", "y", "z"],
    "SeedBank": ["germination"],
    "Lottery": ["date"],
    "Shading": ["height"],
    "Contest": ["aggression"],
}
UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Model:
    """A life cycle and its end of evolution, on the standard scale."""

    kind: str
    parameters: dict
    # A row for each type, in ascending order, and a column for each free trait.
    answer: np.ndarray
    # The trait's own scale: the width of the fitness peak or, if less, the room for a fraction.
    scale: float
    bounds: list
    initial: list
    outcome: str = "ess"
    shares: list | None = None
    autocorrelation: float = 0
    # True if every mixture with the ESS as its mean is as uninvadable as the ESS itself.
    neutral: bool = False
    # The selection gradient in a generation, at a resident. Only the runs need it.
    gradient: Callable | None = None

    @property
    def traits(self):
        return TRAITS[self.kind][: len(self.initial)]

    @property
    def varies(self):
        return any(isinstance(value, dict) for value in self.parameters.values())


@dataclass(frozen=True)
class Case:
    """A model in its units, as evosim is given it."""

    family: str
    model: Model
    origins: np.ndarray
    units: np.ndarray
    scenario: dict = field(repr=False)

    def standard(self, traits):
        return (np.array([traits[name] for name in self.model.traits]) - self.origins) / self.units


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def sign(rng):
    return float(rng.choice([-1, 1]))


def normal(mean, sd):
    return {"distribution": "normal", "mean": mean, "sd": sd}


def lognormal(mean, cv):
    return {"distribution": "lognormal", "mean": mean, "cv": cv}


def rarely(usual, value, probability):
    return {
        "distribution": "discrete",
        "values": [usual, value],
        "probabilities": [1 - probability, probability],
    }


def from_normal(distribution, deviates):
    """A continuous distribution's quantiles at these standard normal deviates."""
    if distribution["distribution"] == "normal":
        return distribution["mean"] + distribution["sd"] * deviates
    variance = math.log1p(distribution["cv"] ** 2)
    return distribution["mean"] * np.exp(math.sqrt(variance) * deviates - variance / 2)


def quadrature(distribution):
    """Values and their probabilities, for taking a mean over years."""
    if distribution["distribution"] == "discrete":
        return np.array(distribution["values"]), np.array(distribution["probabilities"])
    deviates, weights = special.roots_hermitenorm(120)
    return from_normal(distribution, deviates), weights / weights.sum()


def adult_survival(rng):
    return rng.uniform(0.2, 0.9) if rng.random() < 0.4 else 0.0


def autocorrelation(rng):
    return rng.uniform(-0.3, 0.7) if rng.random() < 0.4 else 0.0


def bounds_around(rng, low, high, styles=("tight", "wide", "absent", "one", "near")):
    """Bounds that hold `low` to `high`, for a fitness peak of width 1."""
    style = rng.choice(styles)
    below, above = {
        "tight": (rng.uniform(1, 3), rng.uniform(1, 3)),
        "wide": (log_uniform(rng, 10, 3000), log_uniform(rng, 10, 3000)),
        "absent": (math.inf, math.inf),
        "one": (rng.uniform(1, 10), math.inf),
        "near": (log_uniform(rng, 0.01, 0.1), log_uniform(rng, 2, 300)),
    }[style]
    if rng.random() < 0.5:
        below, above = above, below
    return low - below, high + above


def start_near(rng, centre, bounds, reach=1.0):
    """Founders that can persist, as those of anyone's scenario would."""
    return rng.uniform(max(bounds[0], centre - reach), min(bounds[1], centre + reach))


# Optimisation


def seed_size(rng):
    """m^(k − 1) / (1 + m^k) is greatest at m^k = k − 1, where its log curves by −(k − 1) / m²."""
    k = rng.uniform(2, 5)
    best = (k - 1) ** (1 / k)
    parameters = {
        "steepness": k,
        "resources": log_uniform(rng, 10, 100) * k / best ** (k - 1),
        "adult_survival": adult_survival(rng),
    }
    low = best * rng.choice([0, log_uniform(rng, 0.01, 0.3)])
    high = best * rng.choice([rng.uniform(3, 6), log_uniform(rng, 30, 1e5), math.inf])
    return Model(
        "SeedSize",
        parameters,
        np.array([[best]]),
        best / math.sqrt(k - 1),
        [(low, high)],
        [best * log_uniform(rng, 0.5, 3)],
        gradient=lambda mass: (k - 1) / mass - k * mass ** (k - 1) / (1 + mass**k),
    )


def one_peak(rng, dimensions=None):
    dimensions = dimensions or rng.integers(1, 4)
    parameters = {"height_1": log_uniform(rng, 20, 100), "adult_survival": adult_survival(rng)}
    if dimensions > 1:
        parameters["ridge"] = rng.uniform(-0.8, 0.8)
    bounds = [bounds_around(rng, 0, 0) for _ in range(dimensions)]
    initial = [start_near(rng, 0, own) for own in bounds]
    answer = np.zeros((1, dimensions))
    return Model("Peaks", parameters, answer, 1.0, bounds, initial, gradient=lambda x: -x)


def peak_beyond_bound(rng):
    """x stops at its bound, and y at the top of the ridge there."""
    model, edge = one_peak(rng, 2), rng.uniform(0.05, 0.8)
    best = [edge, -model.parameters["ridge"] * edge]
    bounds = [(edge, edge + log_uniform(rng, 2, 300)), bounds_around(rng, best[1], best[1])]
    initial = [start_near(rng, *pair, reach=0.6) for pair in zip(best, bounds, strict=True)]
    return replace(model, answer=np.array([best]), bounds=bounds, initial=initial)


def highest_peak(centres, widths, heights, bounds, initial):
    """The model with these peaks, or None if the best two summits are within 1% in height."""

    def parts(point):
        return heights * np.exp(-((point - centres) ** 2).sum(1) / (2 * widths**2))

    def summit(point):
        # The mean shift: a fixed point at zero gradient, and each step is uphill.
        for _ in range(5000):
            pull = parts(point) / widths**2
            point, last = pull @ centres / pull.sum(), point
            if np.abs(point - last).max() < 1e-13:
                break
        return point

    summits = sorted(map(summit, centres), key=lambda point: -parts(point).sum())
    if parts(summits[1]).sum() > 0.99 * parts(summits[0]).sum():
        return None
    parameters = {}
    for n, (centre, width, height) in enumerate(zip(centres, widths, heights, strict=True), 1):
        parameters |= {f"{name}_{n}": at for name, at in zip("xyz", centre, strict=False)}
        parameters |= {f"width_{n}": width, f"height_{n}": height}
    scale = widths[parts(summits[0]).argmax()]
    return Model("Peaks", parameters, summits[0][None], scale, bounds, list(initial))


def several_peaks(rng):
    """The founders start on any peak, and the others are within about ten widths."""
    count, dimensions = rng.integers(2, 4), rng.integers(1, 4)
    centres = rng.uniform(-4, 4, (count, dimensions))
    widths = rng.uniform(0.5, 1.2, count)
    heights = 10 * (1 - np.array([0, *(log_uniform(rng, 0.01, 0.5) for _ in range(count - 1))]))
    styles = ["tight"] if dimensions > 1 else ["tight", "wide", "absent"]
    bounds = [bounds_around(rng, own.min(), own.max(), styles) for own in centres.T]
    initial = rng.choice(centres) + rng.uniform(-0.4, 0.4, dimensions)
    return highest_peak(centres, widths, heights, bounds, initial)


def narrow_peak(rng):
    """A narrow peak above the broad one that the founders are on.

    No search finds every needle. This one is at least 1/500 of the range wide or, as on a
    logarithmic scale, at least a sixth of its distance from the lower bound.
    """
    if rng.random() < 0.5:
        span = log_uniform(rng, 100, 500)
        place = span * rng.uniform(0.03, 0.3)
    else:
        span, place = log_uniform(rng, 300, 30_000), rng.uniform(2, 6)
    centres = np.array([[place], [span * rng.uniform(0.6, 0.8)]])
    widths, heights = np.array([1, span / 8]), np.array([10, rng.uniform(4, 9)])
    return highest_peak(centres, widths, heights, [(0, span)], [span * rng.uniform(0.65, 0.75)])


def moving_peak(rng):
    """An annual's log fitness is quadratic, so the mean optimum is best."""
    model = one_peak(rng, rng.integers(1, 3))
    parameters = model.parameters | {"adult_survival": 0, "x_1": normal(0, rng.uniform(0.2, 0.8))}
    return replace(model, parameters=parameters, autocorrelation=autocorrelation(rng))


# Lotteries


def seed_bank(rng, seeds, survival, shared, gradient, low=0.03):
    """The model whose ESS is the root of `gradient`, or None if that is not a mixed strategy."""
    high = 1 - 1e-7
    if not gradient(low) > 0 > gradient(high):
        return None
    best = optimize.brentq(gradient, low, high, xtol=1e-13)
    parameters = {"seeds": seeds, "seed_survival": survival, "shared": shared}
    initial = [rng.uniform(0.2, 0.8)]
    return Model("SeedBank", parameters, np.array([[best]]), min(best, 1 - best), [(0, 1)], initial)


def cohen(rng, seeds=None):
    """Without density, the ESS maximises the mean of log(g Y + (1 − g) s)."""
    seeds = seeds or lognormal(rng.uniform(2, 10), rng.uniform(1.5, 5))
    survival, (values, weights) = rng.uniform(0.5, 0.95), quadrature(seeds)

    def growth(g):
        return g * values + (1 - g) * survival

    model = seed_bank(
        rng, seeds, survival, 0, lambda g: weights @ ((values - survival) / growth(g))
    )
    return model if model and weights @ np.log(growth(model.answer.item())) > 0.05 else None


def shared_yield_gradient(seeds, survival):
    """A function of germination g that has the sign of selection, where plants share the yield K.

    The bank follows N' = K + q N, with q = s (1 − g), and the gradient is (1 − s E[N / N']) / g.
    N' is a sum of independent terms q^j K, so with φ the Laplace transform of K,
    q E[N / N'] = P(K = 0) + ∫ −φ'(t) (1 − φ(q t) φ(q² t) ...) dt.
    """
    values, weights = quadrature(seeds)
    values, step = values / (weights @ values), 0.05
    log_t = np.arange(-30, 20, step)
    exponents = -np.outer(np.exp(log_t), values)
    log_transform = interpolate.CubicSpline(log_t, special.logsumexp(exponents, 1, weights))
    density = -(exponents * np.exp(exponents)) @ weights * step
    log_t, density = log_t[density > 1e-16], density[density > 1e-16]

    def gradient(g):
        q = survival * (1 - g)
        earlier = log_t[:, None] + math.log(q) * np.arange(1, 2 - 30 / math.log(q))
        log_product = log_transform(earlier.clip(-30)).sum(1)
        return 1 - survival * (weights[values == 0].sum() - density @ np.expm1(log_product)) / q

    return gradient


def shared_yield(rng, seeds=None):
    seeds = seeds or lognormal(log_uniform(rng, 1e3, 1e6), rng.uniform(0.7, 3))
    survival = rng.uniform(0.5, 0.95)
    return seed_bank(rng, seeds, survival, 1, shared_yield_gradient(seeds, survival))


def rare_years(rng):
    """A year without seed, or a year of plenty, once in 100 to 30,000."""
    chance = log_uniform(rng, 1 / 30_000, 0.01)
    match rng.integers(3):
        case 0:
            return cohen(rng, rarely(rng.uniform(1.2, 5), 0.0, chance))
        case 1:
            return shared_yield(rng, rarely(1e5, 0.0, chance))
        case _:
            return shared_yield(rng, rarely(1e4, 1e4 * rng.uniform(0.5, 5) / chance, chance))


def fire_follower(rng):
    """Seed is set only after a fire, once in 30 to 200 years, and lasts as long or longer."""
    chance = log_uniform(rng, 0.005, 0.03)
    seeds, survival = rarely(0.0, 1e6, chance), 1 - chance * rng.uniform(0.3, 1)
    return seed_bank(rng, seeds, survival, 1, shared_yield_gradient(seeds, survival), low=1e-3)


def lottery(rng):
    """The gradient is the mean best date less the resident's. It branches if s · variance > 1."""
    survival, sd = rng.uniform(0.1, 0.9), rng.uniform(0.2, 0.8)
    mean = sd / rng.uniform(0.2, 0.6)
    dates = normal(mean, sd) if rng.random() < 0.5 else lognormal(mean, sd / mean)
    # With a long tail of late years, a distant mutant can invade where no near one does.
    values, weights = quadrature(dates)
    shifts = np.linspace(0.1, 12, 120)[:, None]
    relative = np.exp(np.minimum(shifts * (values - mean) - shifts**2 / 2, 200))
    rates = np.log(survival + (1 - survival) * relative) @ weights
    if (rates > 0.2 * math.log(survival) * np.minimum(shifts[:, 0], 1) ** 2 * (1 - survival)).any():
        return None
    bounds = bounds_around(rng, mean, mean)
    return Model(
        "Lottery",
        {"adult_survival": survival, "best_date": dates},
        np.array([[mean]]),
        1.0,
        [bounds],
        [start_near(rng, mean, bounds)],
        autocorrelation=autocorrelation(rng),
        gradient=lambda date: mean - date,
    )


def two_type_lottery(survival, best, place):
    """Invasion fitness and its slope, against types at ± `place` in years that favour ± `best`.

    The late type's frequency is a Markov chain, whose stationary distribution is found on a grid.
    """
    size, dates = 4001, np.array([[-best], [best]])
    late = np.linspace(0, 1, size)

    def match(date):
        return np.exp(-((date - dates) ** 2) / 2)

    mean_match = late * match(place) + (1 - late) * match(-place)
    after = (size - 1) * late * (survival + (1 - survival) * match(place) / mean_match)
    # Neither type is ever lost, but rounding to the ends of the grid would lose one.
    after = after.clip(1, size - 2).ravel()
    cell, source = after.astype(int), np.tile(np.arange(size), 2)
    chances = np.concatenate([cell + 1 - after, after - cell]) / 2
    step = sparse.csr_array((chances, (np.r_[cell, cell + 1], np.r_[source, source])), (size, size))
    stationary = np.full(size, 1 / size)
    for _ in range(1500):
        stationary = step @ stationary

    def fitness(date):
        young = (1 - survival) * match(date) / mean_match
        slope = (dates - date) * young / (survival + young)
        return np.log(survival + young).mean(0) @ stationary, slope.mean(0) @ stationary

    return fitness


def branching_lottery(rng):
    survival, best = rng.uniform(0.7, 0.93), rng.uniform(1.5, 2.2)
    place = optimize.brentq(
        lambda x: two_type_lottery(survival, best, x)(x)[1], best / 2, best, xtol=1e-10
    )
    # A generalist can sometimes join the two specialists.
    fitness = two_type_lottery(survival, best, place)
    if max(fitness(date)[0] for date in np.linspace(0, place - 0.3, 20)) > -1e-4:
        return None
    bounds = bounds_around(rng, -best, best, ["tight", "wide", "absent"])
    parameters = {"adult_survival": survival, "best_date": rarely(-best, best, 0.5)}
    answer, initial = np.array([[-place], [place]]), [rng.uniform(-1, 1)]
    return Model("Lottery", parameters, answer, 1.0, [bounds], initial, "coalition", [0.5, 0.5])


# Frequency dependence


def shading(rng, varying=False):
    """Mean shade is r − x² / 2 on any attractor, chaos too, so the ESS has x = a (r − x² / 2)."""
    growth = rng.uniform(0.8, 1.8) if varying else rng.uniform(0.8, 3.6)
    asymmetry = rng.uniform(0.1, 1)
    best = (math.sqrt(1 + 2 * asymmetry**2 * growth) - 1) / asymmetry
    bounds = bounds_around(rng, best, best)
    return Model(
        "Shading",
        {
            "growth": normal(growth, rng.uniform(0.1, 0.4)) if varying else growth,
            "asymmetry": asymmetry,
        },
        np.array([[best]]),
        1 / math.sqrt(1 + asymmetry * best),
        [bounds],
        [start_near(rng, best, (bounds[0], min(bounds[1], best + 0.2)))],
        autocorrelation=autocorrelation(rng) if varying else 0,
    )


def game(rng, gain, rivalry, cost, answer, **others):
    parameters = {"gain": gain, "rivalry": rivalry, "cost": cost}
    answer, scale = np.array(answer, dtype=float)[:, None], max(cost, 4) ** -0.5
    return Model("Contest", parameters, answer, scale, [(0, 1)], [rng.uniform(0.1, 0.9)], **others)


def contest(rng, varying=False, costs=(1, 30)):
    """The gradient is gain − (rivalry + cost) x, in which only the mean gain counts."""
    best, cost = rng.uniform(0.3, 0.7), log_uniform(rng, *costs)
    rivalry = cost * rng.uniform(0.1, 1)
    gain = best * (rivalry + cost)
    return game(
        rng,
        lognormal(gain, rng.uniform(0.1, 0.5) / math.sqrt(cost)) if varying else gain,
        rivalry,
        cost,
        [best],
        autocorrelation=autocorrelation(rng) if varying else 0,
        gradient=lambda x: gain - (rivalry + cost) * x,
    )


def hawk_dove(rng):
    value, injury = rng.uniform(0.1, 0.9), rng.uniform(1, 4)
    return game(rng, value * injury, injury, 0, [value], neutral=True)


def branching_game(rng):
    """Accelerating returns leave only the extremes, in the shares at which they do equally well."""
    hawks, rivalry = rng.uniform(0.3, 0.7), rng.uniform(2, 5)
    cost = -rivalry * rng.uniform(0.1, 0.5)
    gain = rivalry * hawks + cost / 2
    return game(rng, gain, rivalry, cost, [0, 1], outcome="coalition", shares=[1 - hawks, hawks])


def coordination(rng):
    """Selection leads away from a threshold, and payoff is concave, so each bound is an ESS."""
    threshold, cost, slope = rng.uniform(0.2, 0.8), rng.uniform(0.5, 2), rng.uniform(1, 3)
    return game(rng, -slope * threshold, -slope - cost, cost, [0, 1], outcome="alternatives")


FAMILIES = {
    "seed size": (16, seed_size),
    "one peak": (12, one_peak),
    "peak beyond a bound": (4, peak_beyond_bound),
    "several peaks": (20, several_peaks),
    "narrow peak": (8, narrow_peak),
    "moving peak": (10, moving_peak),
    "Cohen's seed bank": (12, cohen),
    "shared yield": (46, shared_yield),
    "rare years": (10, rare_years),
    "fire follower": (4, fire_follower),
    "lottery": (34, lottery),
    "branching lottery": (6, branching_lottery),
    "shading": (8, shading),
    "shading, varying": (18, partial(shading, varying=True)),
    "contest": (4, contest),
    "contest, varying": (16, partial(contest, varying=True)),
    "hawk and dove": (4, hawk_dove),
    "branching game": (4, branching_game),
    "coordination": (4, coordination),
}
MODEL_FAMILIES = [name for name, (count, _) in FAMILIES.items() for _ in range(count)]


def first_accepted(draw, rng):
    while (drawn := draw(rng)) is None:
        pass
    return drawn


def in_units(rng, family, model, *, rate=0.01, step=0.05, size=1000, **settings):
    """The case of `model`, with mutations of `step` times its scale, and these scenario keys."""
    units = np.array([log_uniform(rng, 1e-5, 1e5) for _ in model.traits])
    origins = units * [
        rng.choice([0, sign(rng) * log_uniform(rng, 1, 5e4)], p=[0.4, 0.6]) for _ in units
    ]
    life_cycle, traits = {"kind": f"{TEXTBOOK.as_posix()}:{model.kind}"} | model.parameters, {}
    for name, origin, unit, bounds, initial in zip(
        model.traits, origins, units, model.bounds, model.initial, strict=True
    ):
        suffix = f"_{name}" if model.kind == "Peaks" else ""
        life_cycle |= {f"origin{suffix}": origin, f"unit{suffix}": unit}
        traits[name] = {
            "initial": origin + unit * initial,
            "mutation_rate": rate,
            "mutation_sd": unit * step * model.scale,
        }
        if tuple(bounds) != UNBOUNDED:
            traits[name]["bounds"] = [origin + unit * bound for bound in bounds]
    scenario = {
        "years": 1000,
        "seed": rng.integers(2**31),
        "life_cycle": life_cycle,
        "population": {"size": size},
        "traits": traits,
    }
    if model.parameters.get("shared") == 0:
        scenario["population"]["ceiling"] = 10 * size
    if model.autocorrelation:
        scenario["environment"] = {"autocorrelation": model.autocorrelation}
    return Case(family, model, origins, units, plain(scenario | settings))


def plain(value):
    """Python's own numbers in place of NumPy's, so that a printed scenario can be pasted."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def known_model(number):
    rng, family = np.random.default_rng([1, number]), MODEL_FAMILIES[number]
    return in_units(rng, family, first_accepted(FAMILIES[family][1], rng))


# Runs


@dataclass(frozen=True)
class Population:
    """A run's genetics. Distances are in widths of the fitness peak, and times in generations."""

    size: int
    ploidy: int
    loci: int
    rate: float
    step: float

    @property
    def copies(self):
        return self.ploidy * self.loci

    def generations_within(self, rng, distance, gradient, most):
        """For how many generations, up to `most`, the mean stays within `distance` of its start.

        The gradient is kept at its first value, though it would weaken on the way. Loci then
        respond independently, so a few Wright-Fisher populations of one locus stand for all.
        The breeder's equation would need the variance, which depends on the supply of mutations.
        """
        alleles = np.zeros((4, self.ploidy * self.size))
        for generation in range(most):
            fitness = np.exp(abs(gradient) * alleles)
            young = rng.multinomial(alleles.shape[1], fitness / fitness.sum(1, keepdims=True))
            alleles = np.repeat(alleles, young.ravel()).reshape(alleles.shape)
            mutants = rng.random(alleles.shape) < self.rate
            alleles[mutants] += rng.normal(0, self.step, mutants.sum())
            if self.copies * alleles.mean() > distance:
                return generation
        return most

    def least_variance(self):
        """A low estimate of the genetic variance at equilibrium.

        Each of the Gaussian, house-of-cards and neutral variances is too high outside its own
        regime, so their reciprocals are added.
        """
        limits = [self.rate**0.5 * self.step, 2 * self.rate, self.size * self.rate * self.step**2]
        return self.copies / sum(1 / limit for limit in limits)


def evolving_model(rng, distance):
    """A model of one trait with an ESS inside its bounds, and a start `distance` widths from it."""
    draws = [seed_size, partial(one_peak, dimensions=1), lottery, partial(contest, costs=(15, 40))]
    model = first_accepted(draws[rng.integers(len(draws))], rng)
    best, (low, high) = model.answer.item(), model.bounds[0]
    start = best + sign(rng) * distance * model.scale
    # Close to a bound, mutation pushes the mean away from the ESS.
    if min(best - low, high - best) < 0.8 * model.scale:
        return None
    if not low + 0.3 * model.scale < start < high:
        return None
    parameters = model.parameters
    if model.kind == "Lottery":
        # The weather is kept mild, or it would take hundreds of replicates to average out.
        parameters = parameters | {"best_date": normal(best, rng.uniform(0.1, 0.3))}
    return replace(model, parameters=parameters, initial=[start], autocorrelation=0)


def tolerance(model):
    """About the default tolerance, in widths of the fitness peak."""
    low, high = model.bounds[0]
    return min(0.1, 0.02 * (high - low) / model.scale)


def run_case(rng, family, model, population, survival, generations, replicates):
    parameters = model.parameters | {"adult_survival": survival, "capacity": population.size}
    years = math.ceil(generations / (1 - survival))
    return in_units(
        rng,
        family,
        replace(model, parameters=parameters),
        rate=population.rate,
        step=population.step,
        size=population.size,
        years=years,
        replicates=replicates,
        record_every=max(1, years // 200),
        genetics={"ploidy": population.ploidy, "loci": population.loci},
    )


UNFINISHED_FAMILIES = ["frozen", "few years", "long-lived", "few mutations", "frozen at the ESS"]


def draw_unfinished(family, rng):
    """A run that ends at most half way to the ESS or, from the ESS, can hardly leave it."""
    at_ess = family == "frozen at the ESS"
    if not (model := evolving_model(rng, 0 if at_ess else rng.uniform(0.6, 2))):
        return None
    size, (ploidy, loci) = rng.integers(200, 1200), (1, 1) if rng.random() < 0.75 else (2, 3)
    rate, step = log_uniform(rng, 1e-3, 0.05), log_uniform(rng, 0.03, 0.2)
    survival, most = rng.choice([0, 0.5]), rng.integers(50, 400)
    if family == "few years":
        most = round(log_uniform(rng, 10, 200))
    elif family == "long-lived":
        survival, most = 1 - log_uniform(rng, 0.02, 0.1), rng.integers(10, 80)
    elif family == "few mutations":
        # From 1 to 300 mutations in each replicate's whole history.
        rate = log_uniform(rng, 1, 300) / (size * ploidy * loci * most)
        step = rng.uniform(0.1, 0.3)
    elif rng.random() < 0.5:
        rate = log_uniform(rng, 1e-12, 1e-8)
    else:
        step = log_uniform(rng, 1e-7, 1e-4)
    population = Population(size, ploidy, loci, rate, step)
    if at_ess:
        # Even the steep selection one width away could not have moved it.
        gradient, reach = 1.0, tolerance(model) / 10
    else:
        gradient = model.gradient(model.initial[0]) * model.scale
        reach = abs(model.initial[0] - model.answer.item()) / model.scale * rng.uniform(0.1, 0.5)
    generations = population.generations_within(rng, reach, gradient, most)
    if generations < 8:
        return None
    return run_case(rng, family, model, population, survival, generations, rng.integers(4, 13))


def unfinished_run(number):
    family = UNFINISHED_FAMILIES[number % len(UNFINISHED_FAMILIES)]
    return first_accepted(partial(draw_unfinished, family), np.random.default_rng([2, number]))


def draw_settled(family, rng):
    """A run that arrives in its first half, with an interval a third as wide as the tolerance."""
    distance = rng.uniform(0.3, 1)
    if not (model := evolving_model(rng, distance)):
        return None
    ploidy, loci = (2, rng.integers(1, 4)) if family == "diploids" else (1, 1)
    # More copies mutate less, which keeps the variance near 0.01, and so the mean's bias small.
    rate, step = rng.uniform(0.02, 0.04) / (ploidy * loci) ** 1.5, rng.uniform(0.08, 0.12)
    population = Population(rng.integers(800, 1500), ploidy, loci, rate, step)
    survival = rng.uniform(0.2, 0.5) if rng.random() < 0.25 else 0.0
    variance, allowed = population.least_variance(), tolerance(model)
    # The distance decays at the rate `variance`, after about as long again for that to build up.
    half = (1 + math.log(10 * distance / allowed)) / variance
    weather = model.parameters["best_date"]["sd"] if model.kind == "Lottery" else 0
    # The variance of one replicate's mean over the last half, from weather and from drift.
    error = (weather**2 + (1 + survival) / (population.size * variance)) / half
    replicates = max(6, math.ceil(error * (3 * 2.6 / allowed) ** 2))
    return run_case(rng, family, model, population, survival, 2 * half, replicates)


def settled_run(number):
    family = "diploids" if number % 5 == 4 else "clones"
    return first_accepted(partial(draw_settled, family), np.random.default_rng([3, number]))

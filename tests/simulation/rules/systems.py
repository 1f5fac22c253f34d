"""Small simulators whose best rules are known, and helpers to cost a rule exactly."""

import numpy as np

import mixopt


class Forward:
    """Keeps its state inside and counts its steps. It refuses to be given an earlier state."""

    steps = 0

    def __init__(self, simulator):
        self._simulator = simulator

    def reset(self, rng):
        self._state = self._simulator.reset(rng)
        return self._state

    def step(self, state, action, rng):
        assert state == self._state
        Forward.steps += 1
        outcome = self._simulator.step(self._state, action, rng)
        self._state = outcome[0]
        return outcome


class Counted:
    """A restartable simulator that counts its steps."""

    restartable = True

    def __init__(self, simulator):
        self.reset = simulator.reset
        self._simulator = simulator

    def step(self, state, action, rng):
        Forward.steps += 1
        return self._simulator.step(state, action, rng)


def job_queue(discount):
    """Serve slowly or fast, where each speed is best for some lengths. A total ends at 0 jobs."""

    def outcomes(jobs, speed):
        cost = jobs + 12 * speed**2
        yield 0.3, min(jobs + 1, 12), cost
        yield speed, max(jobs - 1, 0), cost, discount == 1 and jobs == 1
        yield 0.7 - speed, jobs, cost

    mdp = mixopt.MDP.from_function(outcomes, actions=[0.25, 0.65], initial=1, discount=discount)
    return mdp, {"slow": lambda _: 0.25, "fast": lambda _: 0.65}


def corridor():
    """A total: running is cheap until the ice, from cell 4 on, where it often leads back to 0."""

    def outcomes(cell, pace):
        slip = 0.6 if pace == "run" and cell >= 4 else 0.05
        cost = 1 if pace == "run" else 2
        yield slip, 0, cost
        yield 1 - slip, cell + 1, cost, cell == 7

    mdp = mixopt.MDP.from_function(outcomes, actions=["walk", "run"], initial=0, discount=1)
    return mdp, {"walk": lambda _: "walk", "run": lambda _: "run"}


def estimated(mdp, rules, wrap=Counted, steps=4000, **options):
    simulator = wrap(mixopt.TabularSimulator(mdp, labels=True))
    return mixopt.estimate(simulator, rules, discount=mdp.discount, steps=steps, **options)


class Coin:
    """Both policies cost the same in every state, so nothing can be gained."""

    restartable = True

    def reset(self, rng):
        return 0, 0

    def step(self, state, side, rng):
        draws = rng.random(3)
        return (int(4 * draws[2]), state[0]), state[0] + float(draws[side])


COIN_RULES = {"heads": lambda _: 0, "tails": lambda _: 1}


def exact_cost(mdp, solution):
    return mixopt.evaluate(mdp, solution).cost


class Thermostat:
    """The state is an array of real numbers, changed in place. Only its second entry matters."""

    def reset(self, rng):
        self._state = np.zeros(2)
        return self._state

    def step(self, state, heat, rng):
        cost = abs(self._state[1] + heat)
        self._state[:] = rng.normal(size=2)
        return self._state, cost


class RareJam:
    """Rushing is cheaper, but soon jams the machine, and then only care frees it.

    The state is (hurried steps in a row, jammed). A tree that rushes only every other step almost
    never jams, so its own roll-outs do not show what it does in a jam.
    """

    def reset(self, rng):
        return 0, 0

    def step(self, state, pace, rng):
        hurried, jammed = state
        if pace == "care":
            return (0, 0), 2.0
        if jammed or rng.random() < (0.5 if hurried else 1e-9):
            return (0, 1), 50.0
        return (1, 0), 0.0

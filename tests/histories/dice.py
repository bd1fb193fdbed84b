"""Choices that hypothesis makes, and can therefore replay and shrink."""

from hypothesis import strategies as st


class Dice:
    """Every range stays below 100. Into wider ones hypothesis mixes the numbers that it finds in
    the product's source, and a seed would mean another history after each change to that.
    """

    def __init__(self, data):
        self._data = data

    def between(self, low, high):
        return self._data.draw(st.integers(low, high))

    def chance(self, percent):
        return self.between(0, 99) >= 100 - percent

    def pick(self, options):
        """Raises NoChoice if there is none."""
        options = list(options)
        if not options:
            raise NoChoice
        if len(options) < 100:
            return options[self.between(0, len(options) - 1)]
        return options[(self.between(0, 99) * 100 + self.between(0, 99)) * len(options) // 10_000]

    def some(self, options, count):
        """At least one, and `count` if there are that many."""
        rest = list(options)
        chosen = [self.pick(rest)]
        while len(chosen) < min(count, len(rest)):
            chosen.append(self.pick(each for each in rest if each not in chosen))
        return chosen

    def weighted(self, weights):
        return self.pick(option for option, weight in weights.items() for _ in range(weight))


class NoChoice(Exception):
    """The site has nothing that this edit could be made to."""

"""Why a day was published again, and how far its forecast moved."""

from datetime import date

from egn_core.data.flags import some
from egn_core.data.frozen import Frozen
from egn_core.data.variables import VARIABLES


class Move(Frozen):
    """The mean scenario of one site and day in two revisions, in its variable's unit."""

    variable: str
    site: str
    valid_date: date
    before: float
    now: float

    def describe(self) -> str:
        about = VARIABLES[self.variable]
        return (
            f"{about.label} by {self.now - self.before:+.2f} {about.unit} at {self.site} on "
            f"{self.valid_date} (from {self.before:.1f} to {self.now:.1f})"
        )


class Change(Frozen):
    """What differs from the revision `since`.

    `settings` are the configuration keys that differ, and `causes` all else. `moved` has the
    largest move of each variable that moved. It is None if the two cannot be compared.
    """

    since: int
    settings: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    moved: tuple[Move, ...] | None = None

    def describe(self) -> list[str]:
        settings = [f"the settings changed ({some(self.settings)})"] if self.settings else []
        causes = "; ".join([*settings, *self.causes])
        lines = [f"It replaces revision {self.since}, because {causes}."]
        if self.moved:
            moves = "; ".join(move.describe() for move in self.moved)
            lines.append(f"The largest changes of the mean forecast are: {moves}.")
        elif self.moved is not None:
            lines.append("The mean forecast has not changed.")
        return lines

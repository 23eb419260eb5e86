"""Runs that the user has added to a box with a function. They guide the steps, and never a claim.

The simulator may have changed since they were made. So before anything is concluded from the data,
they are dismissed: they leave every regression, cannot be the answer, and answer no request.
"""

from dataclasses import dataclass, field

from pyomo_trfd.evaluation.archive import Entry


@dataclass
class Table:
    """All searches of a solve share it, as they share its entries."""

    entries: list[Entry] = field(default_factory=list)
    dismissed: bool = False

    def note(self, entry: Entry) -> None:
        """Of a new evaluation."""
        if entry.outcome.tabled:
            self.entries.append(entry)

    def dismiss(self) -> bool:
        """True if that changes the data."""
        changed, self.dismissed = bool(self.entries) and not self.dismissed, True
        for entry in self.entries if changed else ():
            entry.revise(dismissed=True)
        return changed

    def reinstate(self) -> None:
        self.dismissed = False
        for entry in self.entries:
            entry.revise(dismissed=False)

"""Values that a client can make None, and that are used with no test."""

from __future__ import annotations

from collections.abc import Iterator

from rakuda.check.codes import warning
from rakuda.check.project import Project
from rakuda.check.reader import facts as f
from rakuda.check.reader import values as v
from rakuda.problems import Finding
from rakuda.tree import Route


def unchecked_nones(project: Project) -> Iterator[Finding]:
    for entry, body in project.with_role("view"):
        # An earlier step may have made sure that there is something to find.
        steps = sum(
            x.takes_inputs for route in entry.places for x in getattr(route, "services", ())
        )
        for fact in body.facts:
            steps += type(fact) in (f.Called, f.Followed, f.Put)
            if type(fact) is not f.Read or fact.at.is_conditional:
                continue
            if v.part_of(fact.owner) == "form.value":
                message = "form.value is None if the form has errors."
                fix = "test for None first, and then show the form again."
            elif getattr(fact.owner, "is_lookup", False) and steps == 1:
                message = f'This reads "{fact.name}" of what is None for a missing key.'
                fix = "test for None first, and raise NotFound."
            elif (name := getattr(fact.owner, "optional_input", "")) and steps == 0:
                paths = [x.full_path for x in entry.places if isinstance(x, Route)]
                if hasattr(None, fact.name) or any(name in x.parameters for x in paths):
                    continue
                message = f'"{name}" is None if the client leaves it out.'
                fix = "test for None first, or give it another default."
            else:
                continue
            if not fact.at.forgives(AttributeError):
                yield warning("may-be-none", message, fix, fact.at.location)
                break

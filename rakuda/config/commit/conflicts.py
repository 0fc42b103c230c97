"""Routes that clash: in their requests or their names, or by an overlap that nothing decides."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from rakuda.config.commit.drafts import Draft
from rakuda.config.commit.groups import Group
from rakuda.config.commit.problems import Problems, clash, nothing_to_replace, pick, places, times
from rakuda.problems import Location, Mistake
from rakuda.routing.overlaps import ambiguous_pairs, example_request
from rakuda.routing.patterns import Path
from rakuda.routing.trie import Trie

_MAX_OVERLAPS = 5  # of one route, that are reported one by one


class _Entry(NamedTuple):
    """One of a draft's patterns."""

    draft: Draft
    method: str
    path: Path

    @property
    def location(self) -> Location:
        return self.draft.location

    @property
    def override(self) -> bool:
        return self.draft.override

    def __str__(self) -> str:
        return f"{self.method} {self.path}"


def settle_routes(drafts: list[Draft], problems: Problems) -> list[tuple[Draft, Draft]]:
    """Reports conflicts, and takes from each draft the patterns that another one has won.

    Gives each overriding draft with one whose requests it has taken.
    """
    placed = [draft for draft in drafts if draft.patterns and not draft.group.is_adrift]
    labels = {draft: _Entry(draft, *draft.patterns[0]) for draft in placed if draft.override}
    met: dict[Draft, set[Draft]] = {}
    _settle_patterns(placed, met, problems)
    _settle_names(placed, met, problems)
    if len(placed) == len(drafts) and not problems.may_be_unread("route"):
        for draft, label in labels.items():
            if draft not in met:
                problems.add(nothing_to_replace(str(label)), draft.location)
    _check_overlaps(placed, problems)
    return [(new, old) for new in labels for old in met.get(new, ()) if not old.override]


def _settle_patterns(drafts: list[Draft], met: dict[Draft, set[Draft]], problems: Problems) -> None:
    by_requests: dict[object, list[_Entry]] = {}
    for draft in drafts:
        for method, path in draft.patterns:
            by_requests.setdefault((method, path.shape), []).append(_Entry(draft, method, path))
    for entries in by_requests.values():
        if len(entries) == 1:
            continue
        winner, clashing = pick(sorted(entries, key=str))
        for entry in entries:
            met.setdefault(entry.draft, set()).update(each.draft for each in entries)
            if entry is not winner:
                entry.draft.patterns.remove((entry.method, entry.path))
                entry.draft.is_replaced = not (entry.draft.patterns or clashing)
        if clashing and not _meant_to_override([each.draft for each in entries], problems):
            _report_same_requests(clashing, problems)


def _meant_to_override(drafts: list[Draft], problems: Problems) -> bool:
    return any(problems.is_doubted(draft.action, "override") for draft in drafts)


def _report_same_requests(entries: list[_Entry], problems: Problems) -> None:
    spellings = list(dict.fromkeys(map(str, entries)))
    message = f"{spellings[0]} is declared {times(entries)}."
    if len(spellings) > 1:
        message = f"{' and '.join(spellings)} match the same requests."
    mistake, locations = clash(message, entries, "remove or change one"), places(entries)
    key: object = frozenset(entry.draft.action for entry in entries)
    groups = dict.fromkeys(entry.draft.group for entry in entries)
    if len(locations) == 1 and len(groups) > 1:  # one module or function, in two groups
        mistake = Mistake(
            f"{message} The same line is scanned or included by groups with the same prefix.",
            "give the groups different prefixes, or scan or include it in just one.",
        )
        locations += sorted((group.action.location for group in groups), key=Location.sort_key)
        key = frozenset(groups)
    problems.add(mistake, *locations, key=("same requests", key))


def _settle_names(drafts: list[Draft], met: dict[Draft, set[Draft]], problems: Problems) -> None:
    by_name: dict[tuple[Group, str], list[Draft]] = {}
    for draft in drafts:
        if "name" in draft.options:
            by_name.setdefault((draft.group, draft.options["name"]), []).append(draft)
    for (group, name), rivals in by_name.items():
        winner = pick(rivals)[0] if len(rivals) > 1 else rivals[0]
        # Those that met over their requests are settled.
        others = [each for each in rivals if each is not winner and each not in met.get(winner, ())]
        if not others:
            continue
        for draft in (winner, *others):
            met.setdefault(draft, set())
        clashing = pick([winner, *others])[1]
        if not clashing:
            others[0].patterns.clear()
            others[0].is_replaced = True
        elif not _meant_to_override(rivals, problems):
            message = f'The route name "{name}" is given {times(clashing)} on {group.label}.'
            problems.add(clash(message, clashing, "rename one"), *places(clashing))


def _check_overlaps(drafts: list[Draft], problems: Problems) -> None:
    trie: Trie[_Entry] = Trie()
    for draft in drafts:
        if not (draft.option("allow_overlap") or (problems and _meant_to_allow(draft, problems))):
            for method, path in draft.patterns:
                trie.at(path).methods[method] = _Entry(draft, method, path)
    pairs: dict[frozenset[Draft], tuple[_Entry, _Entry]] = {}
    for winner, loser in sorted(ambiguous_pairs(trie), key=lambda pair: tuple(map(str, pair))):
        pairs.setdefault(frozenset((winner.draft, loser.draft)), (winner, loser))
    counts = Counter(draft for pair in pairs for draft in pair)
    summed_up = set()
    for winner, loser in pairs.values():
        example = example_request((winner.method, winner.path), (loser.method, loser.path))
        message = f"{loser} and {winner} both match {example}, and neither is more specific."
        fix = "narrow one (such as {id:int}), or pass allow_overlap=True to let the second win."
        # One route such as /{language}/about can cross hundreds, and is still one mistake.
        widest = max(loser, winner, key=lambda entry: counts[entry.draft])
        if counts[widest.draft] > _MAX_OVERLAPS:
            if widest.draft in summed_up:
                continue
            summed_up.add(widest.draft)
            message += f" {widest} overlaps {counts[widest.draft] - 1} more routes in that way."
            fix = (
                f"narrow {widest}, or pass it allow_overlap=True to let the route win that is "
                "more specific at the leftmost segment."
            )
        problems.add(Mistake(message, fix), loser.location, winner.location)


def _meant_to_allow(draft: Draft, problems: Problems) -> bool:
    actions = [draft.action, *(group.action for group in draft.group.upwards())]
    return any(problems.is_doubted(action, "allow_overlap") for action in actions)

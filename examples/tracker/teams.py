"""A team is a tenant. Every way to its rows leads through `membership`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NewType

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from rakuda import Identity, service
from rakuda.binding import Email
from rakuda.errors import Forbidden, NotFound

from .fields import Line, Slug
from .models import Member, Team, User

OwnedTeam = NewType("OwnedTeam", Team)


@dataclass
class NewTeam:
    slug: Slug
    name: Line


@dataclass
class NewMember:
    email: Email


@service(errors=[NotFound])
def membership(slug: Slug, identity: Identity, db: Session) -> Member:
    """The caller's place in the team that the path names. To others, the team does not exist."""
    query = select(Member).join(Team).where(Team.slug == slug, Member.user_id == identity.id)
    member = db.scalar(query)
    if member is None:
        raise NotFound("You are in no such team.")
    return member


@service(errors=[Forbidden])
def owned_team(member: Member) -> OwnedTeam:
    if member.role != "owner":
        raise Forbidden("Only the team's owner may do that.")
    return OwnedTeam(member.team)


@service
@dataclass
class Teams:
    db: Session
    user: User

    def mine(self) -> Sequence[Team]:
        query = select(Team).join(Member).where(Member.user == self.user).order_by(Team.slug)
        return self.db.scalars(query).all()

    def is_taken(self, slug: str) -> bool:
        return self.db.scalar(select(Team.id).where(Team.slug == slug)) is not None

    def add(self, new: NewTeam) -> Team:
        team = Team(slug=new.slug, name=new.name, members=[Member(user=self.user, role="owner")])
        self.db.add(team)
        self.db.flush()
        return team

    def admit(self, team: OwnedTeam, user: User) -> None:
        if all(member.user != user for member in team.members):
            team.members.append(Member(user=user, role="member"))
            self.db.flush()

    def remove(self, team: OwnedTeam, user_id: int) -> None:
        """An owner cannot be removed, so every team keeps one."""
        self.db.execute(delete(Member).filter_by(team=team, user_id=user_id, role="member"))

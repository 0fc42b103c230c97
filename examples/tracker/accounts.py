"""Users, and the two ways in which they say who they are."""

import hashlib
import secrets
import unicodedata
from dataclasses import dataclass
from typing import Annotated

from argon2 import PasswordHasher
from argon2.exceptions import VerifyMismatchError
from msgspec import Meta
from sqlalchemy import select
from sqlalchemy.orm import Session

from rakuda import Identity, Request, service
from rakuda.binding import Email
from rakuda.errors import Unauthorized

from .fields import Line
from .models import User

HASHER = PasswordHasher()


@dataclass
class SignIn:
    email: Email
    password: str


@dataclass
class SignUp:
    name: Line
    email: Email
    password: Annotated[str, Meta(min_length=8, max_length=200)]


def from_token(credential: str, db: Session) -> Identity:
    user_id = db.scalar(select(User.id).where(User.token_hash == _digest(credential)))
    if user_id is None:
        raise Unauthorized("The token is not valid.")
    return Identity(user_id)


def from_session(request: Request) -> Identity | None:
    user_id = request.session.get("user")
    return Identity(user_id) if user_id else None


@service(errors=[Unauthorized])
def current_user(identity: Identity, db: Session) -> User:
    user = db.get(User, identity.id)
    if user is None:
        raise Unauthorized("This account no longer exists.")
    return user


@service
@dataclass
class Accounts:
    db: Session

    def find(self, email: str) -> User | None:
        return self.db.scalar(select(User).where(User.email == email.lower()))

    def add(self, new: SignUp) -> User:
        password_hash = HASHER.hash(_normal(new.password))
        user = User(name=new.name, email=new.email.lower(), password_hash=password_hash)
        self.db.add(user)
        self.db.flush()
        return user

    def verify(self, given: SignIn) -> User | None:
        user = self.find(given.email)
        try:
            is_right = user and HASHER.verify(user.password_hash, _normal(given.password))
        except VerifyMismatchError:
            return None
        return user if is_right else None


def replace_token(user: User) -> str:
    """Only a hash is kept, so the token can be shown just once."""
    token = secrets.token_urlsafe(32)
    user.token_hash = _digest(token)
    return token


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def _normal(password: str) -> str:
    return unicodedata.normalize("NFKC", password)  # an accent may come as one character or two

"""Tells an issue's author of a comment."""

import logging
import smtplib
from dataclasses import dataclass
from email.message import EmailMessage
from email.utils import formatdate

from sqlalchemy.orm import Session

from rakuda import App, service

from .models import Comment
from .settings import Settings

log = logging.getLogger(__name__)


@service(lifetime="app")
@dataclass
class Mailer:
    settings: Settings

    def send(self, to: str, subject: str, text: str) -> None:
        if not self.settings.smtp_host:
            log.warning("TRACKER_SMTP_HOST is not set, so %s is not sent %r.", to, subject)
            return
        message = EmailMessage()
        message["From"], message["To"] = self.settings.mail_from, to
        message["Subject"], message["Date"] = subject, formatdate()
        message.set_content(text, cte="quoted-printable")
        with smtplib.SMTP(self.settings.smtp_host, self.settings.smtp_port, timeout=10) as smtp:
            smtp.send_message(message, to_addrs=[to])


def notify(comment_id: int, db: Session, mailer: Mailer, app: App) -> None:
    comment = db.get_one(Comment, comment_id)
    issue, team = comment.issue, comment.issue.team
    has_left = all(member.user != issue.author for member in team.members)
    if has_left or comment.author == issue.author:
        return
    link = app.absolute_url_for("show_issue", slug=team.slug, number=issue.number)
    text = f"{comment.author.name} wrote on “{issue.title}”:\n\n{comment.text}\n\n{link}\n"
    mailer.send(issue.author.email, f"[{team.slug}] A comment on #{issue.number}", text)

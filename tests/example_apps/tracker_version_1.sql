-- A database in the tracker's format 0001. Every later tracker must open it, so never edit this file.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
    version_num VARCHAR(32) NOT NULL,
    CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE comments (
    id INTEGER NOT NULL,
    created DATETIME NOT NULL,
    issue_id INTEGER NOT NULL,
    text VARCHAR NOT NULL,
    author_id INTEGER NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT fk_comments_issue_id FOREIGN KEY(issue_id) REFERENCES issues (id),
    CONSTRAINT fk_comments_author_id FOREIGN KEY(author_id) REFERENCES users (id)
);
INSERT INTO "comments" VALUES(1,'2026-01-05 03:04:05.678000',1,'Mended.',2);
CREATE TABLE issues (
    id INTEGER NOT NULL,
    created DATETIME NOT NULL,
    team_id INTEGER NOT NULL,
    number INTEGER NOT NULL,
    title VARCHAR NOT NULL,
    text VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    author_id INTEGER NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT uq_issues_team_id_number UNIQUE (team_id, number),
    CONSTRAINT fk_issues_team_id FOREIGN KEY(team_id) REFERENCES teams (id),
    CONSTRAINT fk_issues_author_id FOREIGN KEY(author_id) REFERENCES users (id)
);
INSERT INTO "issues" VALUES(1,'2026-01-04 03:04:05.678000',1,1,'Leaky tap','It drips.','closed',1);
CREATE TABLE members (
    id INTEGER NOT NULL,
    created DATETIME NOT NULL,
    team_id INTEGER NOT NULL,
    user_id INTEGER NOT NULL,
    role VARCHAR NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT uq_members_team_id_user_id UNIQUE (team_id, user_id),
    CONSTRAINT fk_members_team_id FOREIGN KEY(team_id) REFERENCES teams (id),
    CONSTRAINT fk_members_user_id FOREIGN KEY(user_id) REFERENCES users (id)
);
INSERT INTO "members" VALUES(1,'2026-01-03 03:04:05.678000',1,1,'owner');
INSERT INTO "members" VALUES(2,'2026-01-03 03:04:05.678000',1,2,'member');
CREATE TABLE teams (
    id INTEGER NOT NULL,
    created DATETIME NOT NULL,
    slug VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    last_number INTEGER NOT NULL,
    PRIMARY KEY (id),
    CONSTRAINT uq_teams_slug UNIQUE (slug)
);
INSERT INTO "teams" VALUES(1,'2026-01-02 03:04:05.678000','acme','Acme',1);
CREATE TABLE users (
    id INTEGER NOT NULL,
    created DATETIME NOT NULL,
    email VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    password_hash VARCHAR NOT NULL,
    token_hash VARCHAR,
    PRIMARY KEY (id),
    CONSTRAINT uq_users_email UNIQUE (email),
    CONSTRAINT uq_users_token_hash UNIQUE (token_hash)
);
INSERT INTO "users" VALUES(1,'2026-01-01 03:04:05.678000','ann@example.org','Ann','$argon2id$v=19$m=65536,t=3,p=4$sLlf6TzyxFnBSo4awoZayQ$X8TcpqigJF9bMWCO4ahdJBalUMaauyEAAgPClIC6eOo',NULL);
INSERT INTO "users" VALUES(2,'2026-01-01 03:04:05.678000','zoe@example.org','Zoë','$argon2id$v=19$m=65536,t=3,p=4$NaJIOf19T/2fcfPKoqMy+g$WcGdwNV9haUNZehES5dwJyjAheFzhfqH6mZppinorOA','45c05b34f6ebd5440080a418dd78e39af58109c3016e55e5214d84db4a2a35db');
CREATE INDEX ix_members_user_id ON members (user_id);
CREATE INDEX ix_comments_issue_id ON comments (issue_id);
COMMIT;

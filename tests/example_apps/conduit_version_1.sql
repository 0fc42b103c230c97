-- A database in Conduit's format 1. Every later Conduit must open it, so never edit this file.
PRAGMA application_id = 1131308148;
PRAGMA user_version = 1;

CREATE TABLE secrets (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE users (
    id INTEGER PRIMARY KEY,
    username TEXT NOT NULL UNIQUE COLLATE NOCASE,
    email TEXT NOT NULL UNIQUE COLLATE NOCASE,
    password_hash TEXT NOT NULL,
    bio TEXT NOT NULL DEFAULT '',
    image TEXT NOT NULL DEFAULT ''
);
CREATE TABLE logins (
    id TEXT PRIMARY KEY,
    user_id INTEGER NOT NULL REFERENCES users,
    expires_at INTEGER NOT NULL
);
CREATE INDEX logins_by_user ON logins (user_id);
CREATE INDEX logins_by_expiry ON logins (expires_at);
CREATE TABLE follows (
    follower_id INTEGER NOT NULL REFERENCES users,
    followed_id INTEGER NOT NULL REFERENCES users,
    PRIMARY KEY (follower_id, followed_id)
) WITHOUT ROWID;
CREATE TABLE articles (
    id INTEGER PRIMARY KEY,
    slug TEXT NOT NULL UNIQUE,
    author_id INTEGER NOT NULL REFERENCES users,
    created_at TEXT NOT NULL,
    updated_at TEXT NOT NULL,
    title TEXT NOT NULL,
    description TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX articles_by_author ON articles (author_id);
CREATE TABLE tags (
    article_id INTEGER NOT NULL REFERENCES articles ON DELETE CASCADE,
    tag TEXT NOT NULL,
    PRIMARY KEY (article_id, tag)
) WITHOUT ROWID;
CREATE INDEX tags_by_tag ON tags (tag);
CREATE TABLE favorites (
    article_id INTEGER NOT NULL REFERENCES articles ON DELETE CASCADE,
    user_id INTEGER NOT NULL REFERENCES users,
    PRIMARY KEY (article_id, user_id)
) WITHOUT ROWID;
CREATE INDEX favorites_by_user ON favorites (user_id);
CREATE TABLE comments (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    article_id INTEGER NOT NULL REFERENCES articles ON DELETE CASCADE,
    author_id INTEGER NOT NULL REFERENCES users,
    created_at TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX comments_by_article ON comments (article_id);

INSERT INTO secrets VALUES ('token', 'the secret of a version 1 database');
INSERT INTO users VALUES
    (1, 'ada', 'ada@example.org', 'scrypt$16$1$1$205da96fe86ac8988d90afaa560707ce$b2065e95631069fd4f153acaefb6bee244be9bfd7ab83cf3de4fd326184050a4', 'Counts', ''),
    (2, 'bob', 'bob@example.org', 'scrypt$16$1$1$343ed5e67a54ca020e7e342f3f4cc63b$e1df8a62db32acf3594079e3e43d4a3288a2349e67e32fedaed41602c0add4e5', '', '');
INSERT INTO logins VALUES ('login-of-bob', 2, 4102444800);
INSERT INTO follows VALUES (2, 1);
INSERT INTO articles VALUES
    (1, 'dragons', 1, '2026-01-02T03:04:05.000Z', '2026-01-03T03:04:05.678Z', 'Dragons', 'About it', 'All of it');
INSERT INTO tags VALUES (1, 'old');
INSERT INTO favorites VALUES (1, 2);
INSERT INTO comments VALUES (1, 1, 2, '2026-01-04T00:00:00.000Z', 'Nice');

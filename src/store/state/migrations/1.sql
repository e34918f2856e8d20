CREATE TABLE scimgate_notes (
    tenant   TEXT NOT NULL,
    kind     TEXT NOT NULL,
    key      TEXT NOT NULL,
    id       TEXT,
    standing TEXT NOT NULL,
    created  TEXT,
    modified TEXT,
    kept     TEXT,
    PRIMARY KEY (tenant, kind, key)
);
CREATE INDEX scimgate_notes_by_id ON scimgate_notes (tenant, kind, id) WHERE id IS NOT NULL;

CREATE TABLE scimgate_terms (
    tenant    TEXT NOT NULL,
    kind      TEXT NOT NULL,
    attribute TEXT NOT NULL,
    digest    TEXT NOT NULL,
    key       TEXT NOT NULL,
    PRIMARY KEY (tenant, kind, attribute, digest, key)
);
CREATE INDEX scimgate_terms_by_key ON scimgate_terms (tenant, kind, key);

CREATE TABLE scimgate_intents (
    tenant  TEXT NOT NULL,
    digest  TEXT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (tenant, digest)
);

CREATE TABLE scimgate_leases (
    tenant  TEXT NOT NULL,
    name    TEXT NOT NULL,
    holder  TEXT NOT NULL,
    expires BIGINT NOT NULL,
    PRIMARY KEY (tenant, name)
);

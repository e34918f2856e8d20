CREATE TABLE scimgate_outbox (
    tenant   TEXT NOT NULL,
    target   TEXT NOT NULL,
    kind     TEXT NOT NULL,
    id       TEXT NOT NULL,
    ticket   TEXT NOT NULL,
    due      BIGINT,
    via      TEXT NOT NULL,
    revision BIGINT NOT NULL DEFAULT 0,
    attempts BIGINT NOT NULL DEFAULT 0,
    reason   TEXT,
    PRIMARY KEY (tenant, target, kind, id, ticket)
);
CREATE INDEX scimgate_outbox_by_due ON scimgate_outbox (tenant, target, due);

CREATE TABLE scimgate_accounts (
    tenant    TEXT NOT NULL,
    target    TEXT NOT NULL,
    id        TEXT NOT NULL,
    kind      TEXT NOT NULL,
    remote    TEXT,
    footing   TEXT NOT NULL,
    name      TEXT NOT NULL,
    sent      TEXT NOT NULL,
    digest    TEXT NOT NULL,
    residue   TEXT NOT NULL,
    announced TEXT NOT NULL,
    marked    TEXT NOT NULL,
    origin    TEXT NOT NULL,
    PRIMARY KEY (tenant, target, id)
);
CREATE UNIQUE INDEX scimgate_accounts_by_remote ON scimgate_accounts (tenant, target, kind, remote);

CREATE TABLE scimgate_references (
    tenant   TEXT NOT NULL,
    target   TEXT NOT NULL,
    kind     TEXT NOT NULL,
    id       TEXT NOT NULL,
    referent TEXT NOT NULL,
    PRIMARY KEY (tenant, target, id, referent)
);
CREATE INDEX scimgate_references_by_referent ON scimgate_references (tenant, target, referent);

CREATE TABLE scimgate_log (
    tenant   TEXT NOT NULL,
    time     BIGINT NOT NULL,
    expires  BIGINT NOT NULL,
    action   TEXT NOT NULL,
    resource TEXT NOT NULL,
    status   BIGINT NOT NULL,
    request  TEXT NOT NULL,
    entry    TEXT NOT NULL
);
CREATE INDEX scimgate_log_by_time ON scimgate_log (tenant, time);
CREATE INDEX scimgate_log_by_resource ON scimgate_log (tenant, resource, time) WHERE resource <> '';
CREATE INDEX scimgate_log_by_expiry ON scimgate_log (expires);

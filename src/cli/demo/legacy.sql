-- A typical legacy personnel system: short names, status codes, and columns that SCIM has no use for.
-- The people are made up.
CREATE TABLE PERSMAST (
    PERSNO  INTEGER PRIMARY KEY AUTOINCREMENT,
    RECTYP  CHAR(1) NOT NULL,
    USRID   VARCHAR(120) NOT NULL UNIQUE,
    XREF    VARCHAR(64),
    DSPNAM  VARCHAR(120),
    FSTNAM  VARCHAR(60),
    LSTNAM  VARCHAR(60) NOT NULL,
    FULNAM  VARCHAR(130),
    SRTKEY  VARCHAR(130),
    JOBTTL  VARCHAR(80),
    STSCOD  CHAR(2),
    EMLADR  VARCHAR(120),
    LNGCOD  VARCHAR(40),
    OFFICE  VARCHAR(120),
    ADDR1   VARCHAR(120),
    CITY    VARCHAR(60),
    STATE   VARCHAR(60),
    ZIPCOD  VARCHAR(40),
    CNTRY   VARCHAR(60),
    DEPT    VARCHAR(60),
    BADGE   VARCHAR(40),
    MGRNO   INTEGER REFERENCES PERSMAST,
    PAYGRD  CHAR(3),
    CRTDTS  DATETIME NOT NULL DEFAULT '2009-04-01 08:00:00',
    CHGDTS  DATETIME NOT NULL DEFAULT '2019-11-18 16:45:00'
);
CREATE INDEX PERSMAST_L1 ON PERSMAST (lower(USRID));
CREATE INDEX PERSMAST_L2 ON PERSMAST (XREF);
CREATE INDEX PERSMAST_L3 ON PERSMAST (MGRNO);

CREATE TABLE PERSTEL (
    PERSNO INTEGER NOT NULL REFERENCES PERSMAST,
    TELTYP CHAR(1) NOT NULL,
    TELNO  VARCHAR(40) NOT NULL
);
CREATE INDEX PERSTEL_L1 ON PERSTEL (PERSNO);

CREATE TABLE AUTGRP (
    GRPNO  INTEGER PRIMARY KEY AUTOINCREMENT,
    GRPNAM VARCHAR(120) NOT NULL UNIQUE,
    XREF   VARCHAR(64),
    CRTDTS DATETIME NOT NULL DEFAULT '2009-04-01 08:00:00',
    CHGDTS DATETIME NOT NULL DEFAULT '2019-11-18 16:45:00'
);

CREATE TABLE AUTMBR (
    GRPNO  INTEGER NOT NULL REFERENCES AUTGRP,
    PERSNO INTEGER NOT NULL REFERENCES PERSMAST,
    PRIMARY KEY (GRPNO, PERSNO)
);
CREATE INDEX AUTMBR_L1 ON AUTMBR (PERSNO);

WITH
    given (n, name) AS (VALUES (0, 'Amara'), (1, 'Bruno'), (2, 'Chen'), (3, 'Dalia'), (4, 'Emil'), (5, 'Farah')),
    family (n, name) AS (VALUES (0, 'Okafor'), (1, 'Lindqvist'), (2, 'Moreau'), (3, 'Tanaka'), (4, 'Novak'), (5, 'Reyes')),
    unit (n, dept, title) AS (VALUES
        (0, 'Finance', 'Accountant'), (1, 'Logistics', 'Dispatcher'), (2, 'Sales', 'Account manager'),
        (3, 'Engineering', 'Engineer'), (4, 'Personnel', 'Adviser'), (5, 'Support', 'Technician')),
    person AS (
        SELECT 1001 + given.n * 6 + unit.n AS no, given.name AS first, family.name AS last, dept, title, unit.n AS unit
        FROM given, unit JOIN family ON family.n = (given.n + unit.n) % 6)
INSERT INTO PERSMAST (PERSNO, RECTYP, USRID, EMLADR, DSPNAM, FSTNAM, LSTNAM, SRTKEY, JOBTTL, STSCOD, DEPT, BADGE, MGRNO, PAYGRD)
SELECT no, 'E', lower(first || '.' || last || '@example.com'), lower(first || '.' || last || '@example.com'),
    first || ' ' || last, first, last, upper(last || ', ' || first), title,
    CASE no % 12 WHEN 0 THEN '90' WHEN 7 THEN '30' ELSE '10' END, dept, 'B' || no, nullif(1001 + unit, no), 'G0' || (no % 7)
FROM person ORDER BY no;

INSERT INTO PERSMAST (RECTYP, USRID, LSTNAM, STSCOD) VALUES ('S', 'NIGHTBATCH', 'BATCH', '10');
INSERT INTO PERSTEL SELECT PERSNO, 'W', '+1 202 555 01' || substr(PERSNO, 3) FROM PERSMAST WHERE RECTYP = 'E';
INSERT INTO AUTGRP (GRPNAM) SELECT DISTINCT DEPT FROM PERSMAST WHERE DEPT IS NOT NULL ORDER BY DEPT;
INSERT INTO AUTMBR SELECT GRPNO, PERSNO FROM AUTGRP JOIN PERSMAST ON DEPT = GRPNAM;

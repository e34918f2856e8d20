-- Gives one row: the database's characters beyond ASCII, in UTF-8, and the single bytes that are no
-- character. Both are in hex. PostgreSQL has no list of them, so each code is tried.
DO $$
DECLARE
    result refcursor := 'scimgate_repertoire';
    own name := current_setting('server_encoding');
    width integer := pg_encoding_max_length(pg_char_to_encoding(own));
    characters text[] := '{}';
    unassigned text := '';
    code text;
BEGIN
    FOR code IN
        SELECT to_hex(b) FROM generate_series(128, 255) b WHERE width = 1
        UNION ALL
        -- The encodings of several bytes are all forms of EUC.
        SELECT '8e' || to_hex(b) FROM generate_series(161, 254) b WHERE width > 1
        UNION ALL
        SELECT plane || to_hex(a) || to_hex(b)
        FROM unnest(ARRAY['', '8f', '8ea2', '8ea3', '8ea4', '8ea5', '8ea6', '8ea7']) plane,
            generate_series(161, 254) a, generate_series(161, 254) b
        WHERE length(plane) / 2 + 2 <= width
    LOOP
        BEGIN
            characters := array_append(characters, encode(convert(decode(code, 'hex'), own, 'UTF8'), 'hex'));
        EXCEPTION WHEN data_exception THEN
            IF width = 1 THEN
                unassigned := unassigned || code;
            END IF;
        END;
    END LOOP;
    OPEN result FOR SELECT array_to_string(characters, ''), unassigned;
END
$$;
FETCH scimgate_repertoire

# The named password formats, in the long form that docs/passwords.md describes.

# An entry that names itself is an algorithm of algorithm.rs, with its defaults.
bcrypt: { name: bcrypt, cost: 10, variant: 2b }
argon2:
  name: argon2
  variant: id
  memory: 19456
  rounds: 2
  parallelism: 1
  length: 32
  template: $argon2<variant>$v=19$m=<memory>,t=<rounds>,p=<parallelism>$<base64_unpadded(salt)>$<base64_unpadded(hash)>
scrypt:
  name: scrypt
  cost: 15
  block_size: 8
  parallelism: 1
  length: 32
  template: $scrypt$ln=<cost>,r=<block_size>,p=<parallelism>$<base64_unpadded(salt)>$<base64_unpadded(hash)>
pbkdf2:
  name: pbkdf2
  digest: sha256
  rounds: 600000
  template: $pbkdf2-<digest>$i=<rounds>,l=<length>$<base64_unpadded(salt)>$<base64_unpadded(hash)>
yescrypt: { name: yescrypt, cost: 5 }
sha512_crypt: { name: sha512_crypt, rounds: 5000 }
sha256_crypt: { name: sha256_crypt, rounds: 5000 }
md5_crypt: { name: md5_crypt }
apr1: { name: apr1 }
phpass: { name: phpass, cost: 13, variant: P }
drupal7: { name: drupal7, cost: 15 }
digest: { name: digest, digest: sha256, rounds: 1, template: <hex(hash)> }

# Layouts of those algorithms.
django:
  name: pbkdf2
  rounds: 1000000
  salt: { alphabet: alphanumeric, length: 22 }
  template: pbkdf2_<digest>$<rounds>$<salt>$<base64(hash)>
django_scrypt:
  name: scrypt
  cost: 14
  parallelism: 5
  length: 64
  salt: { alphabet: alphanumeric, length: 22 }
  template: scrypt$<n>$<salt>$<block_size>$<parallelism>$<base64(hash)>
werkzeug_scrypt:
  name: scrypt
  length: 64
  salt: { alphabet: alphanumeric }
  template: scrypt:<n>:<block_size>:<parallelism>$<salt>$<hex(hash)>
werkzeug_pbkdf2:
  name: pbkdf2
  salt: { alphabet: alphanumeric }
  template: pbkdf2:<digest>:<rounds>$<salt>$<hex(hash)>
passlib_pbkdf2:
  name: pbkdf2
  digest: sha512
  rounds: 210000
  template: $pbkdf2-<digest>$<rounds>$<base64_passlib(salt)>$<base64_passlib(hash)>
mediawiki:
  name: pbkdf2
  digest: sha512
  rounds: 30000
  length: 64
  template: ":pbkdf2:<digest>:<rounds>:<length>:<base64(salt)>:<base64(hash)>"
# The first byte is the layout's version. In version 3, the next four stand for the digest.
aspnet_v3:
  name: pbkdf2
  digest: sha512
  rounds: 100000
  length: 32
  template: <base64(unhex('0100000002'), uint32(rounds), uint32(salt_length), salt, hash)>
aspnet_v3_sha256:
  name: pbkdf2
  rounds: 100000
  template: <base64(unhex('0100000001'), uint32(rounds), uint32(salt_length), salt, hash)>
aspnet_v2:
  name: pbkdf2
  digest: sha1
  rounds: 1000
  length: 32
  template: <base64(unhex('00'), salt, hash)>
# The login form escapes quotes before the password is hashed.
wordpress:
  name: bcrypt
  variant: 2y
  input: <base64(hmac_sha384('wp-sha384', addslashes(trim(password))))>
  template: $wp<hash>

# Digests.
ssha: { salt: { length: 8 }, template: "{SSHA}<base64(sha1(password, salt), salt)>" }
ssha256: { salt: { length: 8 }, template: "{SSHA256}<base64(sha256(password, salt), salt)>" }
ssha512: { salt: { length: 8 }, template: "{SSHA512}<base64(sha512(password, salt), salt)>" }
smd5: { salt: { length: 8 }, template: "{SMD5}<base64(md5(password, salt), salt)>" }
nt: { template: <upper(hex(md4(utf16le(password))))> }
md5: { name: digest, digest: md5 }
sha1: { name: digest, digest: sha1 }
sha256: { name: digest, digest: sha256 }
sha384: { name: digest, digest: sha384 }
sha512: { name: digest, digest: sha512 }

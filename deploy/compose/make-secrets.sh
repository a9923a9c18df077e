# Draws the stack's secrets, once. Other images' users read them, so the volume is what keeps them private.
set -eu

for name in api-token redis-password grafana-password; do
    [ -s "$name" ] || python -c 'import secrets; print(secrets.token_hex(24))' >"$name"
done
echo "requirepass $(cat redis-password)" >redis.conf

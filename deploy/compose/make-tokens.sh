# Fetches a token for each named cache, so that no cache needs the operator's.
set -eu

for cache in "$@"; do
    steering token "$cache" >"$cache.new"
    mv "$cache.new" "$cache"
done

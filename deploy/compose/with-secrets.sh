# Runs a command with the stack's secrets in its environment.
set -eu

STEERING_API_TOKEN=$(cat /secrets/api-token)
STEERING_REDIS_PASSWORD=$(cat /secrets/redis-password)
export STEERING_API_TOKEN STEERING_REDIS_PASSWORD
exec "$@"

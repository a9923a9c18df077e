# Runs the named cache: nginx in the background, and its agent.
set -eu

steering edge nginx-config "$1" --dir nginx --bind 0.0.0.0 --force >/dev/null
nginx -p "$PWD/nginx" -c nginx.conf

# Nothing else rotates the log here.
while sleep 3600; do : >nginx/logs/access.log; done &

STEERING_API_TOKEN=$(cat "/tokens/$1")
export STEERING_API_TOKEN
exec steering edge --nginx nginx --interval 2s

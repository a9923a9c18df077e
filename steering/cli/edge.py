"""`steering edge`: the agent beside a cache, and the nginx config that goes with it."""

import logging
import os
import re
import shlex
from difflib import get_close_matches
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal

import typer
from pydantic import TypeAdapter

from steering.cli.logs import start_logging
from steering.cli.options import DEFAULT_CONFIG, ApiOption, ConfigOption, parse_option
from steering.cli.signals import signals
from steering.config.sections.control import LogSettings
from steering.config.sections.values import Duration, HostPort
from steering.edge.agent import Loop, run_loops
from steering.edge.api_client import ControllerApi
from steering.edge.applier import Applier
from steering.edge.log_follower import LogFollower
from steering.edge.nginx.cache_config import CacheConfig
from steering.edge.nginx.certificates import Certificate, authorities
from steering.edge.nginx.deployment import Deployment
from steering.edge.nginx.folder import NginxFolder, closed_to_workers, find_nginx
from steering.edge.nginx.surroundings import Surroundings
from steering.edge.prefetch import Prefetcher
from steering.edge.purge_targets import InNginx, PassedOn, Target, Unable
from steering.edge.purger import Purger
from steering.edge.reloader import Reloader
from steering.edge.report_body import Load
from steering.edge.reporter import Reporter, ReportSettings
from steering.model.catalog import Catalog
from steering.model.errors import SteeringError
from steering.model.report import MAX_OBJECTS

OBJECTS_WITHOUT_CATALOG = 100
SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 0.1, 3600

edge = typer.Typer(invoke_without_command=True, subcommand_metavar="[nginx-config ...]")


@edge.callback()
def agent(
    context: typer.Context,
    nginx: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="A folder from `nginx-config`: it gives the cache, log and probe, and gets the catalogs.",
        ),
    ] = None,
    cache: Annotated[str | None, typer.Option(metavar="NAME", help="The cache's name in the config.")] = None,
    log: Annotated[Path | None, typer.Option(metavar="FILE", help="The access log to follow.")] = None,
    probe: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Report only while the cache answers HTTP here.")
    ] = None,
    purge_to: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Without `--nginx`: pass purges on to it, as PURGE and BAN."),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    api: ApiOption = None,
    ca: Annotated[
        Path | None,
        typer.Option(envvar="STEERING_API_CA", metavar="FILE", help="The CA of an HTTPS controller."),
    ] = None,
    load: Annotated[
        Load, typer.Option(help="What load counts each second, as capacity does.")
    ] = Load.REQUESTS,
    instance: Annotated[
        str,
        typer.Option(metavar="NAME", help="This server, if several make up the cache.", show_default=False),
    ] = "",
    interval: Annotated[str, typer.Option(metavar="DURATION", help="The time between reports.")] = "5s",
    reload_interval: Annotated[
        str,
        typer.Option(
            metavar="DURATION",
            help="The time between looks at the catalog, the certificates and the origins' addresses.",
        ),
    ] = "30s",
    prefetch_rate: Annotated[
        float, typer.Option(metavar="N", help="The most objects to prefetch each second; 0 for none.")
    ] = 10,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(help="For the agent's own messages.")
    ] = "text",
) -> None:
    """Follow a cache's access log and report its load; with `--nginx`, also apply its catalog and purges.

    The controller's token comes from `STEERING_API_TOKEN`. SIGHUP reads `--ca`, or the config's `api`
    section and certificate, again.
    """
    if context.invoked_subcommand:
        return
    folder = NginxFolder.open(nginx) if nginx else None
    endpoint = parse_option("--probe", probe, TypeAdapter(HostPort).validate_python) if probe else None
    if folder:
        if cache not in (None, folder.cache):
            raise SteeringError(f"--cache: {nginx} was written for {folder.cache}, not for {cache}")
        cache, log, endpoint = folder.cache, log or folder.access_log, endpoint or folder.client_port
        find_nginx()
    if not cache or not log:
        raise SteeringError("steering edge needs --nginx DIR, or else both --cache NAME and --log FILE")
    if not (prefetch_rate == 0 or 0.001 <= prefetch_rate <= 10_000):
        raise SteeringError(f"--prefetch-rate: must be 0, or from 0.001 to 10000, got {prefetch_rate:g}")
    objects = MAX_OBJECTS if folder else OBJECTS_WITHOUT_CATALOG
    settings = ReportSettings(_seconds("--interval", interval), load, objects, endpoint, instance)
    reload_s = _seconds("--reload-interval", reload_interval)
    controller = _find_controller(cache, api, config, ca)

    purger = Purger(controller, _purge_target(folder, purge_to), instance)
    reporter = Reporter(LogFollower(log), controller, settings, purger.catch_up)
    start_logging("edge", LogSettings(format=log_format))
    loops: list[Loop] = [reporter.read_log, reporter.send_reports, purger.run, purger.stay_prepared]
    if folder:
        prefetcher = Prefetcher(folder, prefetch_rate) if prefetch_rate else None
        loops += [
            Applier(controller, folder, prefetcher, reload_s).run,
            *([prefetcher.run] if prefetcher else []),
        ]
        if folder.certificates or folder.authorities or folder.named_origins:
            loops.append(Reloader(folder, reload_s).run)
    logger = logging.getLogger(__name__)
    logger.info("following %s, and reporting for %s to %s", log, cache, controller.url)
    if not endpoint:
        logger.warning("without --probe, a cache that has died is reported as idle")
    if folder and not folder.store:
        logger.warning(
            "%s is from an earlier release, and stores responses that state no lifetime, private pages too;"
            " write it again with `steering edge nginx-config --force`",
            folder.path / "nginx.conf",
        )

    def told_to_stop(seconds: float) -> bool:
        event = signals.wait(seconds)
        if event == "reload":
            try:
                # In place, because every loop holds this object.
                vars(controller).update(vars(_find_controller(cache, api, config, ca)))
            except SteeringError as error:
                logger.error("not reloaded, and the old settings stand: %s", error)
            else:
                logger.info("reloaded the settings for %s", controller.url)
        return event == "stop"

    run_loops(loops, told_to_stop)


@edge.command("nginx-config")
def nginx_config(
    cache: Annotated[str, typer.Argument(metavar="CACHE", help="The cache's name in the config.")],
    config: ConfigOption = DEFAULT_CONFIG,
    path: Annotated[
        Path,
        typer.Option("--dir", metavar="DIR", help="The folder for the config, the logs and the objects."),
    ] = Path("nginx"),
    bind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ADDRESS",
            help="Listen here, not on the cache's addresses; `0.0.0.0` for all. May be repeated.",
        ),
    ] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The port for clients.")] = 80,
    certificate: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Serve HTTPS with this certificate and its chain. May be repeated."
        ),
    ] = None,
    key: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="One for each certificate, in the same order.")
    ] = None,
    tls_port: Annotated[
        int | None, typer.Option(min=1, max=65535, metavar="N", help="The port for HTTPS; 443 by default.")
    ] = None,
    origin: Annotated[
        str | None, typer.Option(metavar="HOST", help="The origin of the domains that name none.")
    ] = None,
    origin_port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="N", help="The origins' port: 80, or 443 with TLS."),
    ] = None,
    origin_tls: Annotated[
        bool,
        typer.Option(
            "--origin-tls", help="Ask origins over TLS. Port 443 and the next two options imply it."
        ),
    ] = False,
    origin_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The origins' authorities, in place of the system's.")
    ] = None,
    origin_name: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The name in the origins' certificates, if not the client's host."),
    ] = None,
    peer_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The peers' authorities, in place of the system's.")
    ] = None,
    user: Annotated[
        str | None, typer.Option(metavar="NAME", help="The workers' user, for an nginx that root starts.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the folder's nginx.conf.")] = False,
) -> None:
    """Write a working nginx config for a cache, with HTTPS, coalescing and its peers."""
    from steering.config.load import load_config  # Here, so that the running agent need not load it.

    loaded = load_config(config)
    network = loaded.network
    if cache not in network.caches:
        close = get_close_matches(cache, network.caches, 1)
        raise SteeringError(
            f"{config}: has no cache {cache!r}" + (f"; did you mean {close[0]}?" if close else "")
        )
    chosen = [parse_option("--bind", text, ip_address) for text in bind or ()]
    addresses = chosen or network.caches[cache].addresses
    if not addresses:
        raise SteeringError(f"{config}: lists no addresses for {cache}; say where nginx listens, with --bind")
    chains, keys = certificate or [], key or []
    if len(chains) != len(keys):
        raise SteeringError(f"--certificate and --key: need one of each, got {len(chains)} and {len(keys)}")
    if not chains and (tls_port or peer_ca):
        raise SteeringError(f"{'--tls-port' if tls_port else '--peer-ca'}: needs --certificate and --key")
    origin_tls = origin_tls or origin_port == 443 or bool(origin_ca or origin_name)
    peer_tls = chains and not loaded.cooperation.trusted_network
    deployment = Deployment(
        bind=tuple(dict.fromkeys(addresses)),
        port=port,
        origin_port=origin_port or (443 if origin_tls else 80),
        origin=origin,
        user=user,
        certificates=tuple(map(Certificate.read, chains, keys)),
        tls_port=tls_port or 443,
        origin_ca=authorities("--origin-ca", origin_ca) if origin_tls else None,
        origin_name=origin_name,
        peer_ca=authorities("--peer-ca", peer_ca) if peer_tls else None,
    )
    surroundings = Surroundings.of(path)
    written = CacheConfig(network, network.caches[cache], loaded.cooperation, deployment, surroundings)
    text, folder = written.render(), written.folder(path)
    if re.search(r"[*?[]", str(folder.path)):
        raise SteeringError(f"--dir: nginx would take the *, ? or [ in {folder.path} for a pattern")
    if os.path.lexists(path / "nginx.conf") and not force:
        raise SteeringError(
            f"{path / 'nginx.conf'}: exists; --force replaces it, and any edits with it,"
            " but keeps http.d, server.d and origin.d"
        )
    if os.geteuid() == 0 and not user and (closed := closed_to_workers(path)):
        raise SteeringError(
            f"{closed}: nginx's workers run as an ordinary user, who may not enter it;"
            " choose another --dir, or name a user who may with --user"
        )
    folder.create(text, folder.render(Catalog.empty(network, cache, {})))
    if chains and (bare := [host for host in folder.domains if not deployment.has_certificate(host)]):
        more = f" and {len(bare) - 5} more" if len(bare) > 5 else ""
        print(f"Note: no certificate names {', '.join(bare[:5])}{more}.")
    if chains and not origin_tls:
        print("Note: what arrives over TLS goes to the origin in the clear; --origin-tls changes that.")
    if surroundings.sets_request_headers:
        print(
            "Note: server.d has a proxy_set_header or an include, so every hit takes the longer, dearer way."
        )
    quoted = shlex.quote(str(folder.path))
    print(f"Wrote {path / 'nginx.conf'}. Start nginx, and then the agent as the same user:\n")
    print(
        f"  nginx -p {quoted} -c nginx.conf\n  steering edge --nginx {quoted} -c {shlex.quote(str(config))}"
    )


def _purge_target(folder: NginxFolder | None, purge_to: str | None) -> Target:
    if folder and purge_to:
        raise SteeringError("--purge-to: is for other caches; with --nginx, the agent purges by itself")
    if purge_to:
        return PassedOn(parse_option("--purge-to", purge_to, TypeAdapter(HostPort).validate_python))
    if not folder:
        return Unable("its agent has neither --nginx nor --purge-to")
    if not folder.can_purge:
        return Unable("its nginx.conf is from an earlier release; run `steering edge nginx-config --force`")
    return InNginx(folder)


def _find_controller(cache: str, url: str | None, config: Path, ca: Path | None) -> ControllerApi:
    token = os.environ.get("STEERING_API_TOKEN", "").strip()
    if url is None:
        from steering.config.load import load_api_settings

        if not config.exists():
            raise SteeringError(f"{config}: no such file; name the controller with --api URL or -c FILE")
        settings = load_api_settings(config)
        token = token or (settings.token.get_secret_value() if settings.token else "")
        if settings.tls and not ca:
            return ControllerApi(settings.url, cache, token, settings.tls.certificate, pinned=True)
        url = settings.url
    return ControllerApi(url, cache, token, ca)


def _seconds(option: str, text: str) -> float:
    seconds: float = parse_option(option, text, TypeAdapter(Duration).validate_python)
    if not SHORTEST_INTERVAL_S <= seconds <= LONGEST_INTERVAL_S:
        raise SteeringError(f"{option}: must be from 100ms to 1h, got {text}")
    return seconds

"""The Kubernetes manifests on a real API server, with its controllers. There is no node, so no pod runs."""

import json
import re
import secrets

import pytest
import yaml

from tests.deploy.hosts import REPOSITORY, run
from tests.support.certificates import self_signed
from tests.support.machine import wait_for
from tests.support.needs import need_program


@pytest.fixture
def shell(host, spawn, tmp_path):
    """Runs lines in the checkout, with kubectl set to a new cluster."""
    need_program("kubectl", "kubernetes-client")
    certificate, key = self_signed(tmp_path)
    token, kubeconfig = secrets.token_hex(16), tmp_path / "kubeconfig"
    (tmp_path / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    cluster = {"server": "https://127.0.0.1:6443", "certificate-authority": str(certificate)}
    access = {
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
        "current-context": "test",
    }
    kubeconfig.write_text(yaml.safe_dump(access))

    def run_lines(lines):
        variables = [f"KUBECONFIG={kubeconfig}", f"HOME={tmp_path}"]
        return run(*host, "env", *variables, "bash", "-ec", f"exec 2>&1\n{lines}", cwd=REPOSITORY)

    spawn(*host, need_program("etcd", "etcd"), f"--data-dir={tmp_path / 'etcd'}")
    server = {
        "etcd-servers": "http://127.0.0.1:2379",
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "endpoint-reconciler-type": "none",
        "service-cluster-ip-range": "198.18.0.0/24",
        "tls-cert-file": certificate,
        "tls-private-key-file": key,
        "token-auth-file": tmp_path / "tokens.csv",
        "service-account-issuer": cluster["server"],
        "service-account-key-file": certificate,
        "service-account-signing-key-file": key,
    }
    flags = (f"--{name}={value}" for name, value in server.items())
    spawn(*host, need_program("kube-apiserver", "kubernetes-server"), *flags)
    wait_for(lambda: run_lines("kubectl get --raw /readyz"), "the API server", 180, AssertionError)
    manager = need_program("kube-controller-manager", "kubernetes-server")
    spawn(*host, manager, f"--kubeconfig={kubeconfig}", "--leader-elect=false", "--secure-port=0")
    return run_lines


def test_the_manuals_commands_are_admitted_and_make_every_pod_under_the_restricted_policy(shell):
    page = (REPOSITORY / "docs/deployment.md").read_text()
    commands = re.search(r"```sh\n(kubectl apply.*?)kubectl -n steering exec", page, re.S)[1]
    assert "Warning" not in shell(commands)

    def listed(kind):
        return json.loads(shell(f"kubectl -n steering get {kind} -o json"))["items"]

    def names(kind):
        return {item["metadata"]["name"] for item in listed(kind)}

    pods = {"dns-0", "dns-1", "dns-2", "controller-0", "controller-1", "redis-0"}
    wait_for(lambda: names("pods") == pods, "the pods", 120)
    assert len(names("persistentvolumeclaims")) == len(pods)
    wait_for(lambda: sorted(b["status"]["expectedPods"] for b in listed("pdb")) == [2, 3], "the budgets")
    with pytest.raises(AssertionError, match="violates PodSecurity"):
        shell("kubectl -n steering run unrestricted --image=steering")

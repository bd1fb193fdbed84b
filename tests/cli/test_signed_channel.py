"""A channel's secret and lonform's outside address, through the commands."""

from pathlib import Path

import pytest

from lonform.lon.transport import ip852_membership, ip852_port
from lonform.lon.wire.ip852_signing import Signer
from tests.processes import edit, serving, with_free_ports

SECRET = "8f14e45fceea167a5a36dedd4bea2543"
PAIRS = [SECRET[at : at + 2] for at in range(0, 32, 2)]
REFERENCE = "secret: {env: CHANNEL_SECRET}"
SITE = f"""
lonform: 1
lon:
  read_share: 1
  interface:
    ip852:
      listen: 127.0.0.1:1628
      members: ["127.0.0.1:1701"]
      {REFERENCE}
  domains: {{main: {{id: "2A"}}}}
  nodes:
    lamp: {{neuron_id: "050000000001", address: 1/1}}
"""


@pytest.fixture(autouse=True)
def site(lonform, tmp_path, monkeypatch):
    Path("site.yaml").write_text(SITE)
    with_free_ports(tmp_path)
    monkeypatch.setenv("CHANNEL_SECRET", SECRET)


def test_only_connecting_needs_the_secret(lonform, monkeypatch):
    monkeypatch.delenv("CHANNEL_SECRET")
    lonform("validate")
    for words in ([], ["--simulate"]):
        assert "CHANNEL_SECRET is not set" in lonform("plan", *words, expect=1).err


@pytest.mark.parametrize(
    "text", [f"0x{SECRET}\n", ":".join(PAIRS).upper(), " ".join(PAIRS), "-".join(PAIRS)]
)
def test_the_forms_that_tools_show_are_taken(lonform, monkeypatch, text):
    monkeypatch.setenv("CHANNEL_SECRET", text)
    lonform("plan", "--simulate")


@pytest.mark.parametrize("text", [SECRET[:-2], SECRET[:-1], SECRET + "00", SECRET[:-1] + "g"])
def test_a_bad_secret_is_not_repeated(lonform, monkeypatch, text):
    monkeypatch.setenv("CHANNEL_SECRET", text)
    ran = lonform("plan", "--log", "run.log", expect=1)
    assert "site.yaml:9" in ran.err
    assert "32 hex digits" in ran.err
    assert SECRET[:8] not in ran.out + ran.err + Path("run.log").read_text()


def test_a_secret_in_the_manifest_is_refused_and_not_repeated(lonform):
    edit("site.yaml", REFERENCE, f"secret: {SECRET}")
    ran = lonform("validate", expect=1)
    assert "stays out of the manifest" in ran.err
    assert SECRET[:8] not in ran.out + ran.err


def test_neither_the_secret_nor_a_digest_is_stored(lonform, monkeypatch):
    hidden, sign = [bytes.fromhex(SECRET)], Signer.sign

    def noting_the_digest(*arguments):
        hidden.append((datagram := sign(*arguments))[-16:])
        return datagram

    monkeypatch.setattr(Signer, "sign", noting_the_digest)
    lonform("plan", "--simulate", "--out", "plan.json")
    lonform("apply", "--simulate", "--yes", "--log", "run.log", "--pcap", "run.pcap")
    lonform("import", "--simulate", "--out", "imported.yaml")
    assert "CHANNEL_SECRET" in Path("imported.yaml").read_text()
    assert len(hidden) > 20
    stored = b"".join(path.read_bytes() for path in Path().rglob("*") if path.is_file())
    text = stored.lower().replace(b" ", b"")
    assert not any(each in stored or each.hex().encode() in text for each in hidden)


def test_the_simulated_channel_checks_signatures(lonform, monkeypatch):
    monkeypatch.setattr(Signer, "sign", lambda _signer, packet: packet + bytes(16))
    assert "no answer" in lonform("plan", "--simulate", expect=1).out


def test_a_served_channel_is_signed_and_is_never_clean_without_its_secret(lonform, monkeypatch):
    monkeypatch.setattr(ip852_membership, "_STORE_SECONDS", 0)
    with serving():
        lonform("apply", "--yes")
        monkeypatch.setattr(ip852_port, "_ANSWER_SECONDS", 0.1)
        edit("site.yaml", REFERENCE, "")
        edit("site.yaml", "address: 1/1", "address: 1/1, state: absent")
        Path("seed.yaml").write_text(Path("site.yaml").read_text().partition("  nodes:")[0])
        for words in (["discover"], ["drift"], ["drift", "seed.yaml"]):
            ran = lonform(*words, expect=1)
            assert "signs its packets with MD5" in " ".join((ran.out + ran.err).split())


@pytest.mark.parametrize("variable", ["LONFORM_OUTSIDE", "LONFORM_LISTEN"])
def test_a_bad_endpoint_in_the_environment_is_named(lonform, monkeypatch, variable):
    monkeypatch.setenv(variable, "127.0.0.1")
    assert f"{variable} cannot be used: expected a host and a port" in lonform("plan", expect=1).err

import asyncio
import os
import random
import subprocess
from datetime import timedelta

import asyncssh
import pytest

from d1index.sftp.keys import read_subject_keys
from d1index.web.tokens import create_key_pair, issue_token, read_signing_key
from tests.support.objects import OWNER, TEAM
from tests.support.packages import file, is_mounted
from tests.support.services import wait_until
from tests.support.sftp import sftp_server

PUBLIC = "doi:10.1%2Fp"
FILES = {
    "raw/Größe & 50% #1.csv": b"a,b\n",
    "raw/empty": b"",
    "noise.bin": random.Random(1).randbytes(1_500_000),
}
MEMBER = "CN=Ada Example A123,O=Example,C=US"


@pytest.fixture(scope="module")
def sftp(store):
    members = [file(f"m{number}", path, content) for number, (path, content) in enumerate(FILES.items())]
    store.package("doi:10.1/p", *members, file("own", "raw/own.csv", readers=()))
    store.package("private", file("b", "b.csv", readers=(TEAM,)), readers=(TEAM,))
    (groups := store.folder / "groups.yaml").write_text(f"groups:\n  {TEAM}:\n    - {MEMBER}\n")
    public_key = create_key_pair(store.folder / "signing-key")
    env = {**store.env, "D1INDEX_TOKEN_KEYS": str(public_key), "D1INDEX_GROUPS_FILE": str(groups)}
    with sftp_server(store.folder / "sftp", env) as running:
        yield running


@pytest.fixture(scope="module")
def token(store, sftp):
    key = read_signing_key(store.folder / "signing-key")
    return lambda subject, hours=1: issue_token(key, subject, timedelta(hours=hours))


@pytest.fixture(scope="module")
def member_key(sftp):
    return sftp.new_key("member", MEMBER)


def run(*command, stdin="", **env):
    env = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8", "RCLONE_CONFIG": os.devnull, **env}
    return subprocess.run(
        list(map(str, command)), input=stdin, env=env, capture_output=True, text=True, timeout=120
    )


def openssh(sftp, commands, user="anonymous", key=None, password=None):
    (ask := sftp.folder / "ask").write_text('#!/bin/sh\necho "$PASSWORD"\n')
    ask.chmod(0o755)
    env = {"SSH_ASKPASS": str(ask), "SSH_ASKPASS_REQUIRE": "force", "PASSWORD": password or ""}
    options = ["-oBatchMode=no", *sftp.ssh_options(key), "-b", "-"]
    return run("sftp", *options, f"{user}@127.0.0.1", stdin=commands, **env)


def files_in(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and ".metadata" not in path.parts)
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def connect(sftp, username="anonymous", **options):
    options = {"known_hosts": None, "config": None, "agent_path": None, "client_keys": None, **options}
    return asyncssh.connect("127.0.0.1", sftp.port, username=username, **options)


def test_openssh_copies_a_public_package_and_resumes_a_download(sftp, tmp_path):
    # The start differs from the real one, which shows that it is not sent again.
    (partial := tmp_path / "partial").write_bytes(bytes(700_001))
    done = openssh(sftp, f"ls -l\nget -r {PUBLIC} {tmp_path}/copy\nreget {PUBLIC}/noise.bin {partial}\n")
    assert done.returncode == 0, done.stderr
    assert (PUBLIC in done.stdout, "private" in done.stdout) == (True, False)
    assert files_in(tmp_path / "copy") == FILES
    assert partial.read_bytes() == bytes(700_001) + FILES["noise.bin"][700_001:]


def test_openssh_reads_a_private_package_only_with_rights(sftp, token, member_key, tmp_path):
    def fetched(**login):
        (target := tmp_path / "b.csv").unlink(missing_ok=True)
        done = openssh(sftp, f"get private/b.csv {target}\n", **login)
        assert (done.returncode == 0) == target.exists()
        return target.exists() and target.read_bytes()

    assert fetched(user="any", password=token(OWNER)) == b"b"
    assert fetched(user="any", key=member_key) == b"b"
    assert not fetched()
    assert not fetched(user="anonymous", key=member_key)
    assert not fetched(user="any", password=token("CN=stranger"))
    assert not fetched(user="any", password=token(OWNER, hours=-1))
    assert not fetched(user="any", key=sftp.new_key("unknown"))


def test_rclone_syncs_what_its_caller_may_read(sftp, token, tmp_path):
    def sync(package, *login):
        place = ["--sftp-host", "127.0.0.1", "--sftp-port", sftp.port, "--sftp-shell-type", "none"]
        return run(
            "rclone", "sync", "-v", "--retries=1", f":sftp:/{package}", tmp_path / "copy", *place, *login
        )

    def password(text):
        return "--sftp-pass=" + run("rclone", "obscure", text).stdout.strip()

    anonymous = ("--sftp-user=anonymous", password("none"))
    assert sync(PUBLIC, *anonymous).returncode == 0
    assert files_in(tmp_path / "copy") == FILES
    assert "nothing to transfer" in sync(PUBLIC, *anonymous).stderr
    assert "permission denied" in sync("private", *anonymous).stderr
    assert files_in(tmp_path / "copy") == FILES
    assert sync("private", "--sftp-user=any", password(token(OWNER))).returncode == 0
    assert files_in(tmp_path / "copy") == {"b.csv": b"b"}


@pytest.mark.parametrize("user", ["anonymous", "member"])
def test_sshfs_mounts_the_callers_own_tree(sftp, member_key, tmp_path, user):
    command = ["sshfs", "-f", f"{user}@127.0.0.1:/", tmp_path, *sftp.ssh_options(member_key)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: is_mounted(tmp_path) or process.poll() is not None, what="sshfs")
            assert files_in(tmp_path / PUBLIC) == FILES
            if user == "member":
                assert (tmp_path / "private/b.csv").read_bytes() == b"b"
            else:
                with pytest.raises(PermissionError):
                    (tmp_path / "private/b.csv").read_bytes()
        finally:
            subprocess.run(["fusermount3", "-uz", tmp_path])
            process.kill()


def test_there_is_no_shell_no_forwarding_no_change_and_no_file_of_the_machine(sftp, token, store):
    async def attempts():
        async with connect(sftp, "any", password=token(OWNER)) as connection:
            for refused in (
                lambda: connection.create_process(),
                lambda: connection.run("true"),
                lambda: connection.open_connection("127.0.0.1", sftp.port),
                lambda: connection.open_unix_connection(str(store.folder / "socket")),
                lambda: connection.forward_remote_port("127.0.0.1", 0, "127.0.0.1", sftp.port),
            ):
                with pytest.raises((asyncssh.ChannelOpenError, asyncssh.ChannelListenError)):
                    await refused()
            client = await connection.start_sftp_client()
            for change in (
                lambda: client.open("private/b.csv", "r+"),
                lambda: client.open("private/new.csv", "w"),
                lambda: client.remove("private/b.csv"),
                lambda: client.mkdir("private/new"),
                lambda: client.rmdir("private"),
                lambda: client.chmod("private/b.csv", 0o600),
                lambda: client.posix_rename("private/b.csv", "private/c.csv"),
                lambda: client.symlink("private/b.csv", "private/c.csv"),
            ):
                with pytest.raises(asyncssh.SFTPPermissionDenied):
                    await change()
            for path in (store.folder / "groups.yaml", f"../../..{store.folder}/groups.yaml"):
                with pytest.raises(asyncssh.SFTPNoSuchFile):
                    await client.open(path)
            await client.get(f"{PUBLIC}/noise.bin", store.folder / "noise.bin")

    asyncio.run(attempts())
    assert (store.folder / "noise.bin").read_bytes() == FILES["noise.bin"]


def test_an_open_file_stops_when_its_rule_or_the_key_is_taken_away(sftp, store):
    store.package("revocable", member := file("r", "r.bin"), file("s", "s.bin"))
    before, key = sftp.keys_file.read_text(), sftp.new_key("leaver", "CN=leaver")

    async def reads():
        async with connect(sftp, "any", client_keys=[key]) as connection:
            client = await connection.start_sftp_client()
            revoked, kept = [await client.open(f"revocable/{name}.bin", "rb") for name in "rs"]
            assert await revoked.read(1, 0) == b"r"
            store.revoke(member)
            with pytest.raises(asyncssh.SFTPPermissionDenied):
                await revoked.read(1, 0)
            assert await kept.read(1, 0) == b"s"
            sftp.keys_file.write_text(before)
            await asyncio.sleep(1.1)
            with pytest.raises(asyncssh.SFTPPermissionDenied, match="not tied"):
                await kept.read(1, 0)

    asyncio.run(reads())


def test_the_file_of_keys_is_read_however_it_was_saved_and_its_faults_are_named():
    key = asyncssh.generate_private_key("ssh-ed25519")
    line = key.export_public_key().decode().strip()
    text = f"version 1\r\n# The team\r\n\r\n  {MEMBER}\t{line} ada@laptop ssh-rsa AAAA\r\n"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert read_subject_keys(text.encode(encoding)) == [(key.public_data, MEMBER)]
    for wrong, cause in (
        (line, "line 1 must be a subject"),
        (f'from="10.0.0.1" {line}', "option of authorized_keys"),
        (f"public {line}", "kind of caller"),
        (f"CN=a {line[:-8]}", "damaged"),
        (f"CN=a {line}\nCN=b {line}", "line 2 gives a second subject"),
        ("version 2", "only version 1"),
    ):
        with pytest.raises(ValueError, match=cause):
            read_subject_keys(wrong.encode())

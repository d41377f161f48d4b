"""Stores in S3, against moto's server on the loopback address."""

import json
import subprocess
import sys
import uuid
from pathlib import Path

import fsspec
import pytest
import s3fs
from helpers import lopsided_image, write_envi
from moto.server import ThreadedMotoServer

import hyperfringe as hf

pytestmark = pytest.mark.slow
KEYS = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy"}


@pytest.fixture(scope="module")
def server():
    started = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    started.start()
    yield "http://{}:{}".format(*started.get_host_and_port())
    started.stop()


@pytest.fixture
def bucket(server, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    nowhere = {"AWS_CONFIG_FILE": "none", "AWS_SHARED_CREDENTIALS_FILE": "none", "AWS_EC2_METADATA_DISABLED": "true"}
    for name, value in {**KEYS, **nowhere, "AWS_ENDPOINT_URL": server, "NO_PROXY": "127.0.0.1"}.items():
        monkeypatch.setenv(name, value)
    for name, offset in {"old": 0, "new": 1}.items():
        write_envi(Path(f"{name}.hdr"), lopsided_image() + offset)
    name = uuid.uuid4().hex
    fsspec.filesystem("s3").mkdir(name)
    yield f"s3://{name}"
    s3fs.S3FileSystem.clear_instance_cache()


def holds(location):
    return ["old", "new"][round(float(hf.open_cube(location)[0, 0, 0]))]


def keys(bucket):
    return set(fsspec.filesystem("s3", skip_instance_cache=True).find(bucket))


@pytest.mark.parametrize("name", ["c[1]", "c*", "c?"])
def test_a_name_is_no_pattern(command, bucket, name):
    command("convert", "old.hdr", "-o", f"{bucket}/c1.zarr")
    before = keys(bucket)
    assert not command("convert", "old.hdr", "-o", f"{bucket}/{name}.zarr").failed
    assert not command("convert", "new.hdr", "-o", f"{bucket}/{name}.zarr", "--overwrite").failed
    assert keys(bucket) == before | {key.replace("c1.zarr", f"{name}.zarr") for key in before}
    assert (holds(f"{bucket}/c1.zarr"), holds(f"{bucket}/{name}.zarr")) == ("old", "new")


def test_a_mistyped_bucket_is_not_created(command, bucket):
    assert "Check the bucket's name" in command("convert", "old.hdr", "-o", f"{bucket}x/a.zarr").error
    assert not fsspec.filesystem("s3", skip_instance_cache=True).exists(f"{bucket}x")


def test_missing_credentials_get_one_line(bucket, monkeypatch):
    for name in KEYS:
        monkeypatch.delenv(name)
    commands = [["convert", "old.hdr", "-o", f"{bucket}/a.zarr"], ["convert", f"{bucket}/a.zarr", "-o", "b.zarr"]]
    commands += [[name, f"{bucket}/a.zarr"] for name in ("info", "report")]
    script = f"""
import sys
from hyperfringe.cli import main
for sys.argv[1:] in {json.dumps(commands)}:
    try:
        main()
    except SystemExit as stop:
        print(stop.code)
"""
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ["your credentials" in line for line in said.stdout.splitlines()] == [True] * 4 and not said.stderr


@pytest.mark.parametrize("refused", ["previous/", "from the new store", "a.zarr/"])
def test_a_failed_copy_loses_no_result_and_says_where_it_is(command, bucket, monkeypatch, refused):
    output = f"{bucket}/a.zarr"
    command("convert", "old.hdr", "-o", output)
    copy, put, failed = s3fs.S3FileSystem._cp_file, s3fs.S3FileSystem._pipe_file, []

    def refuse(source, target):
        if refused in target or (refused == "from the new store" and "/store/absorbance" in source):
            failed.append(target)
            raise OSError("refused")

    async def copying(self, source, target, **options):
        refuse(source, target)
        await copy(self, source, target, **options)

    async def putting(self, target, *arguments, **options):
        if target in failed:
            failed.remove(target)
            raise OSError("refused")
        await put(self, target, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_cp_file", copying)
        patch.setattr(s3fs.S3FileSystem, "_pipe_file", putting)
        s3fs.S3FileSystem.clear_instance_cache()
        said = command("convert", "new.hdr", "-o", output, "--overwrite").error
    s3fs.S3FileSystem.clear_instance_cache()
    kept_in = f"{output}.partial/previous" if refused == "a.zarr/" else output
    assert holds(kept_in) == "old" and ("untouched" if kept_in == output else f"kept in {kept_in}") in said
    assert not command("convert", "new.hdr", "-o", output, "--overwrite").failed
    assert holds(output) == "new" and not any("partial" in key for key in keys(bucket))

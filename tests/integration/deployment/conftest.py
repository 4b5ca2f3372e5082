"""The package and the images, made once from the build that $REDOUBT_BIN belongs to."""

import re
import shutil

import pytest

from deployment.chart import Chart
from harness import redoubt_binary
from harness.binaries import ROOT
from harness.containers import built_image, compose_program, has_engine, run


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    """It is alone in its folder."""
    work = tmp_path_factory.mktemp("cpack")
    run("cpack", "-G", "DEB", "-B", work, cwd=redoubt_binary("redoubt-node").parents[1])
    (made,) = work.glob("redoubt_*.deb")
    return made.rename(tmp_path_factory.mktemp("package") / "redoubt.deb")


@pytest.fixture(scope="session")
def base_image():
    if not has_engine():
        pytest.skip("no Docker engine answers")
    if not compose_program():
        pytest.skip("neither `docker compose` nor `docker-compose` is installed")
    return run(ROOT / "tests" / "make-base-image").strip()


@pytest.fixture(scope="session")
def image(base_image, package, tmp_path_factory):
    """The last stage of deploy/Dockerfile, with our package in the place of the first stage's."""
    head, _, last = re.split(r"(?m)^(?=FROM )", (ROOT / "deploy" / "Dockerfile").read_text())
    dockerfile = head + last.replace("--from=build /", "")
    context = tmp_path_factory.mktemp("context")
    shutil.copy(package, context)
    shutil.copytree(ROOT / "deploy" / "image", context / "deploy" / "image", symlinks=True)
    with built_image(dockerfile, context, "--build-arg", f"BASE={base_image}") as name:
        yield name


@pytest.fixture(scope="session")
def chart(tmp_path_factory):
    if Chart.needs_newer_go():
        pytest.skip("this Go is too old for Helm's library")
    return Chart(tmp_path_factory.mktemp("render"))

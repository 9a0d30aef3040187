from functools import cache

import pytest

from tests.storage.support import released_archive


@pytest.fixture(scope="session")
def archive_of(tmp_path_factory):
    """Give a function that opens what a format version's release saved."""

    @cache
    def archive(version):
        return released_archive(version, tmp_path_factory.mktemp(f"v{version}"))

    return archive

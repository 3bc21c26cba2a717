"""What pyproject.toml cannot say: no environment marker tells which C library Python was built for."""

import sysconfig

from setuptools import Distribution, setup


class ForThisPython(Distribution):
    """Leaves pygraphviz out on musl, and on a 32-bit system with a 64-bit kernel. Neither has a wheel."""

    def parse_config_files(self, *arguments, **options):
        super().parse_config_files(*arguments, **options)
        abi = sysconfig.get_config_var("SOABI") or ""
        if "-linux-" in abi and not abi.endswith(("-x86_64-linux-gnu", "-aarch64-linux-gnu")):
            kept = [one for one in self.install_requires if not one.startswith("pygraphviz")]
            self.install_requires = self.metadata.install_requires = kept


setup(distclass=ForThisPython)

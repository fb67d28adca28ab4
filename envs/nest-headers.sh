#!/bin/sh
# NEST's own headers include those of Boost and libltdl, which no Python package brings.
# Installs them where that needs no password. With --check, only tells whether they are there.
present() {
    printf '#include <ltdl.h>\n#include <boost/version.hpp>\n' | "${CXX:-g++}" -E -x c++ - >/dev/null 2>&1
}
present && exit 0
[ "$1" = --check ] && exit 1
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq && apt-get install -y -qq libboost-dev libltdl-dev
else
    echo "The NEST tests will be skipped. They need the packages libboost-dev and libltdl-dev."
fi

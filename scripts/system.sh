# Shared by the scripts that set up an environment.

# install_system PURPOSE PACKAGE...: as root on Debian, install; elsewhere, say how to.
install_system() {
    local purpose=$1
    shift
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing $* with apt-get, for $purpose."
        apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null &&
            return
    fi
    echo "Cannot install $* here. For $purpose, run: sudo apt-get install $*"
    return 1
}

# change_packages ENVIRONMENT ARGUMENT...: run pip, once setup.sh has finished with its own.
change_packages() {
    local environment=$1
    shift
    while [ -e "$environment/.installing" ]; do sleep 0.2; done
    "$environment/bin/python" -m pip "$@"
}

replayer_dep = declare_dependency()

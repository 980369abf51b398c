libtrace_dep = declare_dependency()

plots_dep = declare_dependency()

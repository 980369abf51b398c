replayer_needs = [support_dep, dependency('jansson', version: '>=2.13'), math_dep]
replayer_dep = declare_dependency(
  link_with: static_library(
    'replayer',
    'results.c',
    'results_json.c',
    'schema.c',
    'statistics.c',
    dependencies: replayer_needs,
  ),
  dependencies: replayer_needs,
)

test_allocators = []
foreach name : ['like_mimalloc', 'only_malloc', 'planted', 'tunable', 'witness']
  test_allocators += shared_module(
    name,
    name + '.c',
    c_args: '-fno-builtin',
    override_options: ['b_sanitize=none'],
  )
endforeach

server_builds = {'server': [], 'server_own': ['-DOWN_MALLOC'], 'server_static': ['-static']}
if cc.has_link_argument(link_jemalloc)
  server_builds += {'server_jemalloc': ['-Wl,--no-as-needed', link_jemalloc]}
endif
servers = []
foreach name, flags : server_builds
  servers += executable(
    name,
    'server.c',
    c_args: ['-fno-builtin'] + (name == 'server_own' ? flags : []),
    link_args: flags,
    override_options: ['b_sanitize=none', 'b_asneeded=false'],
  )
endforeach

forking = executable(
  'forking',
  'forking.c',
  c_args: '-fno-builtin',
  dependencies: threads_dep,
  override_options: ['b_sanitize=none'],
)

survivors = executable(
  'survivors',
  'survivors.c',
  c_args: ['-fno-builtin', '-fno-optimize-sibling-calls', '-g'],
  dependencies: threads_dep,
  override_options: ['b_sanitize=none'],
)

foreach name, sources : {
  'map': [],
  'plan': scheduler_sources,
  'rules': [],
  'samples': [],
  'statistics': [],
}
  test(
    'replayer ' + name,
    executable(
      'test_' + name,
      'test_' + name + '.c',
      sources,
      dependencies: [replayer_dep, threads_dep, cmocka_dep],
    ),
    suite: 'replayer',
    timeout: 300,
  )
endforeach

foreach name : ['commands', 'explain', 'faults', 'gate', 'measurements', 'services', 'tune', 'validate']
  test(
    'replayer ' + name,
    python,
    args: files('test_' + name + '.py'),
    depends: [heapreplay, worker, forking, live_helpers, servers, survivors, test_allocators],
    suite: 'replayer',
    env: test_env,
    timeout: 600,
  )
endforeach

foreach name : ['builder', 'file', 'tables']
  test(
    'libtrace ' + name,
    executable('test_' + name, 'test_' + name + '.c', 'fixture.c', dependencies: [libtrace_dep, cmocka_dep]),
    suite: 'libtrace',
    env: test_env,
    timeout: 300,
  )
endforeach

# Programs for other tools and our tracer to watch. The compiler must keep every call.
watched = []
foreach name : ['logged', 'sites']
  watched += executable(
    name,
    name + '.cpp',
    cpp_args: ['-fno-builtin', '-g'],
    link_args: '-Wl,--build-id',
    override_options: ['b_sanitize=none', 'optimization=0'],
  )
endforeach

foreach name : ['format', 'import', 'info', 'input', 'real_tools', 'synth']
  test(
    'libtrace ' + name,
    python,
    args: files('test_@0@.py'.format(name)),
    depends: [heapreplay, tracer_library, watched],
    env: test_env,
    suite: 'libtrace',
    timeout: 900,
  )
endforeach

# fuzz.sh builds this, with clang.
executable(
  'fuzz',
  'fuzz.c',
  'fuzz_spool.c',
  dependencies: replayer_dep,
  link_args: '-fsanitize=fuzzer',
  build_by_default: false,
)

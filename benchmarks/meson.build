foreach name : ['drift', 'patterns', 'shapes']
  executable(
    name,
    name + '.c',
    'bench.c',
    c_args: '-fno-builtin',
    include_directories: root_include,
    dependencies: [threads_dep, cc.find_library('m')],
    override_options: ['b_sanitize=none'],
  )
endforeach

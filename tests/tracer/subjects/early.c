/* A program that allocates before any constructor has run, libc's and the tracer's among them, and
 * inside dlsym. */
#include <dlfcn.h>
#include <stdlib.h>

static void *blocks[2];

static void before_constructors(void)
{
    blocks[0] = malloc(7001);
    blocks[1] = dlsym(RTLD_DEFAULT, "no_such_symbol");
}

__attribute__((used, section(".preinit_array"))) static void (*const run_first)(void) =
    before_constructors;

__attribute__((destructor)) static void after_main(void)
{
    free(blocks[0]);
}

int main(void)
{
    return !blocks[0] || blocks[1];
}

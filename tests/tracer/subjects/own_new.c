/* own_new PLUGIN: a program with no C++ library that exports the basic operator new and delete, as
 * one does that links its C++ library statically. */
#include <dlfcn.h>
#include <stdlib.h>

enum {
    MOST_BLOCKS = 64
};

static void *blocks[MOST_BLOCKS];
static size_t made, deleted;

void *_Znwm(size_t size);
void _ZdlPv(void *block);

void *_Znwm(size_t size)
{
    if (made == MOST_BLOCKS || !(blocks[made] = malloc(size)))
        abort();
    return blocks[made++];
}

void _ZdlPv(void *block)
{
    for (size_t i = 0; i < made; i++) {
        if (block && blocks[i] == block) {
            deleted++;
            return; /* never freed, so that each address stands for one block */
        }
    }
    if (block)
        abort();
}

int main(int argc, char **argv)
{
    void *plugin = argc > 1 ? dlopen(argv[1], RTLD_NOW) : NULL;
    void (*run)(void) = plugin ? (void (*)(void))dlsym(plugin, "plugin_use_every_form") : NULL;
    if (run)
        run();
    return made != 6 || deleted != 6;
}

/* Linked statically: `idler MEBIBYTES MILLISECONDS` holds that much for that long. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    size_t bytes = strtoul(argv[1], NULL, 10) << 20;
    char *block = memset(malloc(bytes + 1), 1, bytes);
    usleep((useconds_t)strtoul(argv[2], NULL, 10) * 1000);
    free(block);
    return 0;
}

/* Stands in for PROGRAM, and runs PROGRAM.aarch64 under qemu, as binfmt_misc would if a test might
 * set it up. It is linked statically, so that it can hand the loader's variables on to the guest.
 */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    MOST_WORDS = 100
};

int main(int count, char **arguments)
{
    char self[PATH_MAX] = "";
    char program[PATH_MAX + 16];
    char preload[2 * PATH_MAX];
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0 || count > MOST_WORDS)
        return 127;
    snprintf(program, sizeof program, "%s.aarch64", self);
    const char *libraries = getenv("LD_PRELOAD");
    snprintf(preload, sizeof preload, "LD_PRELOAD=%s", libraries ? libraries : "");
    unsetenv("LD_PRELOAD");

    const char *words[MOST_WORDS + 4] = {"qemu-aarch64", "-E", preload, program};
    for (int i = 1; i < count; i++)
        words[3 + i] = arguments[i];
    execvp(words[0], (char **)words);
    perror(words[0]);
    return 127;
}

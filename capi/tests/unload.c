// A plug-in host closes the library while the global runtime's workers are still spinning in it.

#include <dlfcn.h>
#include <phasetree.h>

#include "expect.h"

#define FIND(library, name) ((__typeof__(&name))dlsym(library, #name))

static int do_nothing(void *context, phasetree_member *member, size_t index, size_t count) { return 0; }

int main(void) {
    alarm(WATCHDOG_SECONDS);
    setenv("PHASETREE_SPIN", "1s", 1);
    phasetree_runtime *runtimes[2];
    for (int round = 0; round < 2; round++) {
        void *library = dlopen("libphasetree.so.0", RTLD_NOW);
        EXPECT(library && FIND(library, phasetree_runtime_global)(&runtimes[round]) == PHASETREE_OK);
        EXPECT(FIND(library, phasetree_team)(runtimes[round], do_nothing, NULL) == PHASETREE_OK);
        dlclose(library);
        usleep(10000);
    }
    EXPECT(runtimes[0] == runtimes[1]);
}

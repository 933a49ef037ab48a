// The 27 convolutions of MobileNet v1 on XNNPACK, with made-up weights. Nothing here knows of phasetree.

#include <stdio.h>
#include <stdlib.h>
#include <xnnpack.h>

struct network {
    xnn_operator_t layers[27];
    size_t layer_count, side, channels;
    float *activations[28];
    pthreadpool_t pool;
};

static void check(enum xnn_status status) {
    if (status != xnn_status_success) fprintf(stderr, "XNNPACK failed with status %d\n", status), exit(1);
}

// Seeded numbers within plus and minus `scale`, and the room that XNNPACK may read beyond them.
static float *numbers(size_t count, float scale) {
    static uint32_t state = 1;
    float *values = calloc(count + XNN_EXTRA_BYTES, sizeof(float));
    for (size_t i = 0; i < count; i++) values[i] = scale * ((state = state * 1664525 + 1013904223) / 2147483648.0f - 1);
    return values;
}

static void add_convolution(struct network *net, uint32_t window, uint32_t stride, uint32_t groups, size_t outputs) {
    size_t inputs = net->channels, side = net->side, index = net->layer_count++;
    size_t fan_in = window * window * inputs / groups, root = 1;
    while (root * root < fan_in) root++;
    float *weights = numbers(fan_in * outputs, 2.45f / root), *bias = numbers(outputs, 0.1f);
    uint32_t pad = window / 2;
    check(xnn_create_convolution2d_nhwc_f32(pad, pad, pad, pad, window, window, stride, stride, 1, 1, groups, inputs / groups,
                                            outputs / groups, inputs, outputs, weights, bias, 0, 6, 0, &net->layers[index]));
    free(weights), free(bias);
    net->side = (side - 1) / stride + 1, net->channels = outputs;
    net->activations[index + 1] = numbers(net->side * net->side * outputs, 0);
    check(xnn_setup_convolution2d_nhwc_f32(net->layers[index], 1, side, side, net->activations[index],
                                           net->activations[index + 1], net->pool));
}

static struct network network_new(size_t threads, size_t side) {
    static const size_t blocks[13][2] = {{1, 64},  {2, 128}, {1, 128}, {2, 256}, {1, 256},  {2, 512}, {1, 512},
                                         {1, 512}, {1, 512}, {1, 512}, {1, 512}, {2, 1024}, {1, 1024}};
    check(xnn_initialize(NULL));
    struct network net = {.side = side, .channels = 3, .pool = pthreadpool_create(threads)};
    net.activations[0] = numbers(side * side * 3, 1);
    add_convolution(&net, 3, 2, 1, 32);
    for (size_t block = 0; block < 13; block++) {
        add_convolution(&net, 3, blocks[block][0], net.channels, net.channels);
        add_convolution(&net, 1, 1, 1, blocks[block][1]);
    }
    return net;
}

static void network_run(const struct network *net) {
    for (size_t layer = 0; layer < net->layer_count; layer++) check(xnn_run_operator(net->layers[layer], net->pool));
}

static void network_free(struct network *net) {
    for (size_t layer = 0; layer < net->layer_count; layer++) xnn_delete_operator(net->layers[layer]);
    for (size_t layer = 0; layer <= net->layer_count; layer++) free(net->activations[layer]);
    pthreadpool_destroy(net->pool);
}

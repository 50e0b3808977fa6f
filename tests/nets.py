"""pandapower's nets, each made once: even an empty one takes it a third of a second."""

import copy
from functools import cache

import pandapower as pp


@cache
def made_once(make):
    return make()


def net_of(make):
    return copy.deepcopy(made_once(make))


def empty_net():
    return net_of(pp.create_empty_network)

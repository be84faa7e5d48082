def measuring_pays(o): return False
BlockQuasiNewton=None
